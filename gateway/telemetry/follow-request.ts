import { AttemptSpans } from '../../client/telemetry/attempt-spans.js';
import { type RequestTrace, traceRequest } from '../../client/telemetry/request-trace.js';
import type { AttemptInfo, AttemptObserver } from '../../client/transport/request.js';
import type { Clock } from '../../core/clock.js';
import { WaypostError } from '../../core/errors.js';
import { grpcCodeOf } from '../../core/grpc.js';
import type { Logger } from '../../core/log.js';
import { TRACE_HEADERS } from '../../core/telemetry/propagation.js';
import type { Tracing } from '../../core/telemetry/spans.js';
import type { ObservedRequest } from '../proxy/observer.js';
import { NO_ROUTE } from '../routing/route.js';
import { type EndedAttempt, logAccess } from './access-log.js';

interface Followers {
  readonly tracing: Tracing | undefined;
  readonly accessLog: Logger | undefined;
  readonly clock: Clock;
}

/** Follows one request and its attempts to the end, for its spans and its line in the access log. */
export function followRequest(observed: ObservedRequest, { tracing, accessLog, clock }: Followers): void {
  const { request } = observed;
  const trace = traceRequest(tracing, observed.raw);
  const spans = trace.attempts && new AttemptSpans(trace.attempts, request);
  if (trace.ownHeaders !== undefined) {
    // For filters and the calls that they make. Each attempt of the request's own call puts its span in.
    for (const name of TRACE_HEADERS) request.headers.delete(name);
    for (const [name, value] of Object.entries(trace.ownHeaders())) request.headers.set(name, value);
  }
  const attempts = new AttemptRecord(spans);
  observed.observer = attempts;

  observed.onEnd(() => {
    if (tracing !== undefined) endTrace(trace, observed);
    if (accessLog === undefined) return;
    const durationMs = clock.nowMs() - observed.startMs;
    logAccess(accessLog, observed, { traceId: trace.traceId, durationMs, attempts: attempts.ended });
  });
}

function endTrace(trace: RequestTrace, observed: ObservedRequest): void {
  const { request, route } = observed;
  trace.end({
    status: observed.response.status,
    error: observed.hungUp || observed.recovered ? undefined : (observed.error ?? grpcFailure(observed)),
    route: route.id === NO_ROUTE ? undefined : route.pattern,
    attributes: {
      'client.address': request.clientAddress,
      ...(observed.grpcStatus && { 'rpc.grpc.status_code': grpcCodeOf(observed.grpcStatus) }),
      'waypost.route': route.id,
      'waypost.request_id': observed.requestId,
    },
  });
}

function grpcFailure({ grpcStatus, countedStatus }: ObservedRequest): Error | undefined {
  return grpcStatus && countedStatus >= 500
    ? new WaypostError(grpcStatus, `The call ended with ${grpcStatus}.`)
    : undefined;
}

class AttemptRecord implements AttemptObserver {
  readonly ended: EndedAttempt[] = [];
  readonly #spans: AttemptObserver | undefined;

  constructor(spans: AttemptObserver | undefined) {
    this.#spans = spans;
  }

  onAttemptStart(attempt: AttemptInfo, headers: string[]): void {
    this.#spans?.onAttemptStart(attempt, headers);
  }

  onAttemptEnd(attempt: AttemptInfo, durationMs: number, status: number, error: Error | undefined): void {
    this.#spans?.onAttemptEnd(attempt, durationMs, status, error);
    this.ended.push({ instance: attempt.instance.id, durationMs, status, error });
  }
}
