import type { IncomingHttpHeaders } from 'node:http';
import { types } from 'node:util';
import { systemClock } from '../../core/clock.js';
import { SettingsError } from '../../core/errors.js';
import { parseOptions } from '../../core/settings/options.js';
import { isRecord } from '../../core/text.js';
import { ambient } from '../telemetry/ambient.js';
import { callersTrace } from '../telemetry/request-trace.js';
import { type CarryOptions, carrySchema, ServedRequest } from './served-request.js';

/** Node's object, a `Headers`, or the like from a queue or a cloud function, with names in any case. */
export type RequestHeaders = Iterable<readonly [string, unknown]> | Readonly<Record<string, unknown>>;

/** For a log line. */
export interface CurrentRequest {
  readonly requestId: string;
  /** Undefined if the caller sent no trace and this program starts none. */
  readonly traceId: string | undefined;
}

const CALLER = 'runInRequest';
const DEFAULTS = carrySchema.parse({});
/** A queue's headers can hold what HTTP cannot, which would fail every call that carried them. */
const FIT_TO_SEND = /^[\t\x20-\x7e\x80-\xff]*$/;

/**
 * Runs `handle` so that the calls it makes carry the request's id, trace and deadline, and gives its result.
 * If that is a promise, the deadline no longer binds work that goes on after it has settled.
 *
 * @example
 * app.use((context, next) => runInRequest(context.req.raw.headers, next));
 */
export function runInRequest<Result>(
  headers: RequestHeaders,
  handle: () => Result,
  options?: CarryOptions,
): Result;
export function runInRequest(
  headers: RequestHeaders,
  handle: () => unknown,
  options?: CarryOptions,
): unknown {
  if (typeof handle !== 'function') throw new SettingsError(`${CALLER}: expected a function to run`);
  const settings = options === undefined ? DEFAULTS : parseOptions(CALLER, carrySchema, options);
  const incoming = asNodeHeaders(headers);
  const served = new ServedRequest(incoming, callersTrace(incoming), { ...settings, clock: systemClock });
  const result = ambient.run(served, handle);
  if (!types.isPromise(result)) return result;
  return result.finally(() => {
    served.answer = { headersSent: true };
  });
}

/** The ids of the request being served, or undefined outside one. */
export function currentRequest(): CurrentRequest | undefined {
  const served = ambient.getStore();
  return served && { requestId: served.requestId, traceId: served.trace?.traceId };
}

function asNodeHeaders(headers: RequestHeaders): IncomingHttpHeaders {
  if (typeof headers !== 'object' || headers === null || ('headers' in headers && isRecord(headers.headers)))
    throw new SettingsError(`${CALLER}: expected a request's headers, such as request.headers`);
  const incoming: IncomingHttpHeaders = Object.create(null);
  for (const [name, value] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    const text = [value].flat().flatMap(textOf).join(', ');
    if (text !== '' && FIT_TO_SEND.test(text)) incoming[name.toLowerCase()] = text;
  }
  return incoming;
}

function textOf(value: unknown): string[] {
  return typeof value === 'string' || typeof value === 'number' || Buffer.isBuffer(value)
    ? [String(value)]
    : [];
}
