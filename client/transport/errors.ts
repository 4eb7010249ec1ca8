import { codeOf, WaypostError } from '../../core/errors.js';

/**
 * A call that got no complete response. Its message names the service and never an instance's address,
 * so it is safe to show to outsiders; `cause` may hold one.
 */
export class CallError extends WaypostError {
  static override readonly name: string = 'CallError';
  readonly service: string;
  /** The HTTP status that tells of this failure. */
  readonly status: number;

  constructor(code: string, status: number, service: string, message: string, options?: ErrorOptions) {
    super(code, message, options);
    this.service = service;
    this.status = status;
  }
}

export class UnknownServiceError extends CallError {
  static override readonly name: string = 'UnknownServiceError';

  constructor(service: string) {
    super('WAYPOST_UNKNOWN_SERVICE', 404, service, `No service named "${service}" is registered.`);
  }
}

export class NoInstanceError extends CallError {
  static override readonly name: string = 'NoInstanceError';

  constructor(service: string, reason?: string) {
    const message = `Service "${service}" has no usable instance${reason ? `: ${reason}` : ''}.`;
    super('WAYPOST_NO_INSTANCE', 503, service, message);
  }
}

export class BreakerOpenError extends CallError {
  static override readonly name: string = 'BreakerOpenError';

  constructor(service: string) {
    super('WAYPOST_BREAKER_OPEN', 503, service, `The circuit breaker of "${service}" is open.`);
  }
}

export class BulkheadFullError extends CallError {
  static override readonly name: string = 'BulkheadFullError';

  constructor(service: string) {
    const message = `The bulkhead of "${service}" is full: too many concurrent calls.`;
    super('WAYPOST_BULKHEAD_FULL', 503, service, message);
  }
}

/** The setting whose limit ran out. */
export type TimeLimit = 'timeout' | 'attemptTimeout' | 'idleTimeout';

export class TimeoutError extends CallError {
  static override readonly name: string = 'TimeoutError';
  readonly limit: TimeLimit;

  constructor(service: string, limit: TimeLimit, limitMs: number) {
    const what = limit === 'idleTimeout' ? 'silent for' : 'no answer within';
    const message = `The call to "${service}" timed out: ${what} ${Math.round(limitMs)} ms.`;
    super('WAYPOST_TIMEOUT', 504, service, message);
    this.limit = limit;
  }
}

export const HEADERS_TOO_LARGE = 'UND_ERR_HEADERS_OVERFLOW';

export class ConnectionError extends CallError {
  static override readonly name: string = 'ConnectionError';
  /** False if no attempt wrote any of the request. */
  readonly sent: boolean;

  constructor(service: string, sent: boolean, cause: Error) {
    const what = sent ? `The connection to "${service}" was cut off` : `Could not connect to "${service}"`;
    const code = codeOf(cause);
    const message =
      code === HEADERS_TOO_LARGE
        ? `The response headers of "${service}" are too large.`
        : `${what}${code ? ` (${code})` : ''}.`;
    super('WAYPOST_CONNECTION', 502, service, message, { cause });
    this.sent = sent;
  }
}

/** The fault is the caller's: a header that HTTP forbids, or a body that broke off or stalled. */
export class BadRequestError extends CallError {
  static override readonly name: string = 'BadRequestError';

  constructor(service: string, reason: string, options?: ErrorOptions) {
    const message = `The request to "${service}" could not be sent: ${reason}.`;
    super('WAYPOST_BAD_REQUEST', 400, service, message, options);
  }
}

export class ClientClosedError extends CallError {
  static override readonly name: string = 'ClientClosedError';

  constructor(service: string) {
    super('WAYPOST_CLIENT_CLOSED', 503, service, `Cannot call "${service}": the client is closed.`);
  }
}

/** For a call that is aborted with no reason given. It is what `fetch` would reject with. */
export function abortError(): Error {
  return new DOMException('The call was aborted.', 'AbortError');
}
