import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { parseJson } from '../../core/connection/errors.js';
import type { Tracing } from '../../core/telemetry/spans.js';
import { isRecord } from '../../core/text.js';
import {
  type CarrySettings,
  PASSED_ON_STATUS,
  ServedRequest,
  wouldBlameCaller,
} from '../context/served-request.js';
import { ambient } from '../telemetry/ambient.js';
import { traceRequest } from '../telemetry/request-trace.js';

/** Chosen headers that are passed on but never logged. */
const SECRET_HEADER = /auth|cookie|token|secret|password|credential|session|signature|jwt|key/;

/** Carries each request's id, trace, deadline and chosen headers into its logs and its outgoing calls. */
export function carryRequestContext(
  app: FastifyInstance,
  settings: CarrySettings,
  tracing: Tracing | undefined,
): void {
  const errors = new WeakMap<FastifyRequest, Error>();
  const begun = new WeakMap<IncomingMessage, ServedRequest>();
  const begin = (raw: IncomingMessage): ServedRequest =>
    new ServedRequest(raw.headers, traceRequest(tracing, raw), settings);

  // Fastify logs "incoming request" before any hook runs.
  const makeLogger = app.childLoggerFactory;
  app.setChildLoggerFactory(function (logger, bindings, options, raw) {
    const served = begin(raw);
    begun.set(raw, served);
    return makeLogger.call(this, logger, { ...bindings, ...logFields(served) }, options, raw);
  });

  app.addHook('onRequest', (request, reply, done) => {
    const served = begun.get(request.raw) ?? begin(request.raw);
    // A route keeps the factory that it was added with, and may have its own.
    if (!begun.has(request.raw)) {
      request.log = request.log.child(logFields(served));
      reply.log = request.log;
    }
    served.answer = reply.raw;
    served.coverEventsOf(request.raw);
    reply.header(settings.requestIdHeader, served.requestId);
    reply.raw.once('close', () => {
      const status = reply.raw.headersSent ? reply.raw.statusCode : 0;
      served.trace.end({ status, route: request.routeOptions.url, error: errors.get(request) });
    });
    ambient.run(served, done);
  });

  app.addHook('onError', (request, _reply, error, done) => {
    errors.set(request, error);
    done();
  });

  // The error handler is the app's to set, so the answer is corrected on its way out.
  app.addHook('onSend', (request, reply, payload, done) => {
    done(null, reply.statusCode < 400 ? payload : restated(errors.get(request), reply, payload));
  });
}

/** Leaves alone an answer that the app's own error handler has worded. */
function restated(error: Error | undefined, reply: FastifyReply, payload: unknown): unknown {
  if (!wouldBlameCaller(error) || reply.statusCode !== error.status || typeof payload !== 'string')
    return payload;
  const body = parseJson(payload);
  if (!isRecord(body) || (body.code !== error.code && body.statusCode !== error.status)) return payload;
  if (body.message !== error.message) return payload;
  reply.log.error({ err: error }, error.message);
  reply.code(PASSED_ON_STATUS).removeHeader('content-length');
  return JSON.stringify({ ...body, statusCode: PASSED_ON_STATUS, error: STATUS_CODES[PASSED_ON_STATUS] });
}

function logFields({ requestId, chosen, trace }: ServedRequest): Record<string, string | undefined> {
  const logged = Object.fromEntries(chosen.filter(([name]) => !SECRET_HEADER.test(name)));
  return { ...logged, requestId, traceId: trace.traceId };
}
