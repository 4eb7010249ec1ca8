import { STATUS_CODES } from 'node:http';
import { CallError } from '../../client/transport/errors.js';
import type { Clock } from '../../core/clock.js';
import { codeOf, WaypostError } from '../../core/errors.js';

const HTTP_ERROR = 'WAYPOST_HTTP';

/** Thrown by a filter to end a request with this status. The caller reads the message. */
export class HttpError extends WaypostError {
  static override readonly name: string = 'HttpError';
  readonly status: number;

  constructor(status: number, message: string, options?: ErrorOptions) {
    super(HTTP_ERROR, message, options);
    this.status = status;
  }
}

/** Whether an error's message was written for callers. The code tells, as a filter may bring its own copy of the class. */
export function isForCaller(error: Error): boolean {
  return error instanceof CallError || codeOf(error) === HTTP_ERROR;
}

/** The `status` that an error carries, if it is that of an error; else 500. */
export function statusOf(error: Error): number {
  const status = 'status' in error ? error.status : undefined;
  return typeof status === 'number' && Number.isInteger(status) && status >= 400 && status <= 599
    ? status
    : 500;
}

/** The body of every error that the gateway answers with by itself. */
export function errorBody(
  clock: Clock,
  status: number,
  message: string,
  path: string | null,
  requestId: string,
): object {
  const timestamp = new Date(clock.wallMs()).toISOString();
  return { timestamp, status, error: STATUS_CODES[status] ?? 'Error', message, path, requestId };
}
