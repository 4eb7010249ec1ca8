import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Clock } from '../../core/clock.js';
import { isRequestId } from '../../core/request-id.js';
import type { Tracing } from '../../core/telemetry/spans.js';
import { ambient } from '../telemetry/ambient.js';
import { type RequestTrace, traceRequest } from '../telemetry/request-trace.js';
import { DEADLINE_HEADER, parseDeadlineHeader } from '../transport/request.js';

/** Chosen headers that are passed on but never logged. */
const SECRET_HEADER = /auth|cookie|token|secret|password|credential|session|signature|jwt|key/;

export interface ContextSettings {
  readonly requestIdHeader: string;
  readonly forwardHeaders: readonly string[];
  readonly tracing: Tracing | undefined;
  readonly clock: Clock;
}

interface Identity {
  readonly requestId: string;
  readonly chosen: readonly [string, string][];
  readonly trace: RequestTrace;
}

/** Carries each request's id, trace, deadline and chosen headers into its logs and its outgoing calls. */
export function carryRequestContext(app: FastifyInstance, settings: ContextSettings): void {
  const { requestIdHeader, clock } = settings;
  const errors = new WeakMap<FastifyRequest, Error>();
  const identities = new WeakMap<IncomingMessage, Identity>();

  // Fastify logs "incoming request" before any hook runs.
  const makeLogger = app.childLoggerFactory;
  app.setChildLoggerFactory(function (logger, bindings, options, raw) {
    const identity = identify(raw, settings);
    identities.set(raw, identity);
    return makeLogger.call(this, logger, { ...bindings, ...logFields(identity) }, options, raw);
  });

  app.addHook('onRequest', (request, reply, done) => {
    let identity = identities.get(request.raw);
    // A route keeps the factory that it was added with, and may have its own.
    if (identity === undefined) {
      identity = identify(request.raw, settings);
      request.log = request.log.child(logFields(identity));
      reply.log = request.log;
    }
    const { requestId, chosen, trace } = identity;
    const arrivedMs = clock.nowMs();
    const allowedMs = parseDeadlineHeader(request.headers[DEADLINE_HEADER]);

    reply.header(requestIdHeader, requestId);
    reply.raw.once('close', () => {
      const status = reply.raw.headersSent ? reply.raw.statusCode : 0;
      trace.end({ status, route: request.routeOptions.url, error: errors.get(request) });
    });

    // Once the answer has begun its caller's deadline is met, and work that goes on is not bound by it.
    const remainingMs = (): number | undefined =>
      allowedMs === undefined || reply.raw.headersSent ? undefined : arrivedMs + allowedMs - clock.nowMs();
    const headers = new Map([...chosen, [requestIdHeader, requestId]]);
    ambient.run({ headers, remainingMs, trace }, done);
  });

  app.addHook('onError', (request, _reply, error, done) => {
    errors.set(request, error);
    done();
  });
}

function identify(
  raw: IncomingMessage,
  { requestIdHeader, forwardHeaders, tracing }: ContextSettings,
): Identity {
  const offered = raw.headers[requestIdHeader];
  return {
    requestId: isRequestId(offered) ? offered : randomUUID(),
    chosen: chosenHeaders(raw, forwardHeaders),
    trace: traceRequest(tracing, raw),
  };
}

function logFields({ requestId, chosen, trace }: Identity): Record<string, string | undefined> {
  const logged = Object.fromEntries(chosen.filter(([name]) => !SECRET_HEADER.test(name)));
  return { ...logged, requestId, traceId: trace.traceId };
}

function chosenHeaders({ headers }: IncomingMessage, names: readonly string[]): [string, string][] {
  return names.flatMap((name) => {
    const value = headers[name];
    return typeof value === 'string' ? [[name, value]] : [];
  });
}
