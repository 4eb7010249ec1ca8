import { messageOf } from '../../core/errors.js';
import { type Logger, logRequest } from '../../core/log.js';
import { withoutQuery } from '../../core/text.js';
import type { ObservedRequest } from '../proxy/observer.js';

export interface EndedAttempt {
  readonly instance: string;
  readonly durationMs: number;
  /** 0 when there was no response. */
  readonly status: number;
  readonly error: Error | undefined;
}

interface Journey {
  readonly traceId: string | undefined;
  readonly durationMs: number;
  readonly attempts: readonly EndedAttempt[];
}

/** Writes one request's line. It holds no query and no header, since those carry secrets. */
export function logAccess(logger: Logger, observed: ObservedRequest, journey: Journey): void {
  const { raw, request, response, target } = observed;
  const { traceId, durationMs, attempts } = journey;
  // With hedging, the attempt that answered need not be the last to end.
  const decisive = attempts.findLast(({ status }) => status !== 0) ?? attempts.at(-1);
  const others = attempts.filter((attempt) => attempt !== decisive);
  const path = withoutQuery(request.url);
  const fields = {
    requestId: observed.requestId,
    traceId,
    client: request.clientAddress,
    method: raw.method,
    path,
    status: response.status,
    grpcStatus: observed.grpcStatus,
    route: observed.route.id,
    service: target.kind === 'service' ? target.service : undefined,
    instance: decisive?.instance,
    attempts: attempts.length,
    durationMs: rounded(durationMs),
    upstreamMs: decisive && rounded(decisive.durationMs),
    otherAttempts: others.length > 0 ? others.map(describeAttempt) : undefined,
    cause: causeOf(observed),
    fallback: observed.recovered || undefined,
  };
  logRequest(logger, fields);
}

function describeAttempt({ instance, durationMs, status, error }: EndedAttempt): object {
  return { instance, durationMs: rounded(durationMs), status, cause: error && messageOf(error) };
}

function causeOf({ error, refusal, hungUp }: ObservedRequest): string | undefined {
  if (hungUp) return 'The caller hung up.';
  return error === undefined ? refusal : messageOf(error);
}

function rounded(ms: number): number {
  return Math.round(ms * 10) / 10;
}
