import { randomUUID } from 'node:crypto';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Clock } from '../../core/clock.js';
import { isRequestId } from '../../core/request-id.js';
import type { Tracing } from '../../core/telemetry/tracing.js';
import { ambient } from '../ambient.js';
import { DEADLINE_HEADER, parseDeadlineHeader } from '../call/call.js';
import { traceRequest } from '../telemetry/request-trace.js';

/** Chosen headers that are passed on but never logged. */
const SECRET_HEADER = /auth|cookie|token|secret|password|credential|session|signature|jwt|key/;

export interface ContextSettings {
  readonly requestIdHeader: string;
  readonly forwardHeaders: readonly string[];
  readonly tracing: Tracing | undefined;
  readonly clock: Clock;
}

/** Carries each request's id, trace, deadline and chosen headers into its logs and its outgoing calls. */
export function carryRequestContext(app: FastifyInstance, settings: ContextSettings): void {
  const { requestIdHeader, forwardHeaders, tracing, clock } = settings;
  const errors = new WeakMap<FastifyRequest, Error>();

  app.addHook('onRequest', (request, reply, done) => {
    const offered = request.headers[requestIdHeader];
    const requestId = isRequestId(offered) ? offered : randomUUID();
    const chosen = chosenHeaders(request, forwardHeaders);
    const trace = traceRequest(tracing, request.raw);
    const arrivedMs = clock.nowMs();
    const allowedMs = parseDeadlineHeader(request.headers[DEADLINE_HEADER]);

    const logged = Object.fromEntries(chosen.filter(([name]) => !SECRET_HEADER.test(name)));
    request.log = request.log.child({ ...logged, requestId, traceId: trace.traceId });
    reply.log = request.log;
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

function chosenHeaders({ headers }: FastifyRequest, names: readonly string[]): [string, string][] {
  return names.flatMap((name) => {
    const value = headers[name];
    return typeof value === 'string' ? [[name, value]] : [];
  });
}
