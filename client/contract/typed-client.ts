import type { Dispatcher } from 'undici';
import { z } from 'zod';
import { backoffMs, type Clock, pause, type Random, systemClock } from '../../core/clock.js';
import { parseJson } from '../../core/connection/errors.js';
import { parseOptions } from '../../core/settings/options.js';
import { duration, httpUrl, integer, size } from '../../core/settings/schema/values.js';
import { ambient } from '../ambient.js';
import type { Contract, Endpoint, Endpoints, RequestOf, ResultOf } from './contract.js';
import { DeclaredError, InvalidResultError } from './errors.js';
import { type Exchange, type Interceptor, intercepted, sendThrough } from './exchange.js';
import { errorFrom, PROBLEM_TYPE } from './problem.js';
import { requestTarget } from './target.js';
import { check } from './validation.js';

const LONGEST_BACKOFF_MS = 2_000;

export interface TypedClientOptions {
  /** A Waypost client's, or any other undici Dispatcher. */
  readonly dispatcher: Dispatcher;
  /** By default `http://<service>`. A path in it goes before each endpoint's. */
  readonly baseUrl?: string;
  /** The first is the outermost. They run again for each retry. */
  readonly interceptors?: readonly Interceptor[];
  /** How many more calls follow an error that is declared retryable. By default 2. */
  readonly retries?: number;
  /** The longest wait before the first of them; it doubles up to 2 s. By default 100 ms. */
  readonly backoff?: number | string;
  /** By default 64 MB. */
  readonly maxResultSize?: number | string;
  readonly clock?: Clock;
  readonly random?: Random;
}

export interface CallOptions {
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

type Method<E extends Endpoint> =
  Record<never, never> extends RequestOf<E, 'input'>
    ? (request?: RequestOf<E, 'input'>, options?: CallOptions) => Promise<ResultOf<E, 'output'>>
    : (request: RequestOf<E, 'input'>, options?: CallOptions) => Promise<ResultOf<E, 'output'>>;

export type TypedClient<Declared extends Endpoints> = {
  readonly [Name in keyof Declared]: Method<Declared[Name]>;
};

const settingsSchema = z.object({
  baseUrl: httpUrl.optional(),
  retries: integer(0, 100).prefault(2),
  backoff: duration.prefault('100ms'),
  maxResultSize: size.prefault('64mb'),
});

interface Caller {
  readonly exchange: Exchange;
  readonly retries: number;
  readonly backoffMs: (retry: number) => number;
  readonly clock: Clock;
}

/**
 * A function for each endpoint of a contract.
 *
 * @example
 * const orders = typedClient(ordersContract, createClient());
 * const order = await orders.get({ params: { id: 7 } });
 */
export function typedClient<Declared extends Endpoints>(
  contract: Contract<Declared>,
  options: TypedClientOptions,
): TypedClient<Declared>;
export function typedClient({ service, endpoints }: Contract, options: TypedClientOptions): object {
  const { dispatcher, interceptors = [], clock = systemClock, random = Math.random } = options;
  const { baseUrl, retries, backoff, maxResultSize } = parseOptions('typedClient', settingsSchema, options);
  const send = sendThrough(dispatcher, new URL(baseUrl ?? `http://${service}`), maxResultSize);
  const caller: Caller = {
    exchange: intercepted(interceptors, send),
    retries,
    backoffMs: (retry) => backoffMs(retry, backoff, Math.max(backoff, LONGEST_BACKOFF_MS), random),
    clock,
  };
  return Object.fromEntries(
    Object.entries(endpoints).map(([key, endpoint]) => [key, method(caller, `${service}.${key}`, endpoint)]),
  );
}

function method(caller: Caller, name: string, endpoint: Endpoint): (...input: never[]) => Promise<unknown> {
  return async (
    { params, query, body }: { params?: unknown; query?: unknown; body?: unknown } = {},
    { headers = {}, signal }: CallOptions = {},
  ) => {
    const path = requestTarget(name, endpoint.path, params, query);
    const json: string | undefined = JSON.stringify(body);
    const allHeaders = {
      accept: `application/json, ${PROBLEM_TYPE}`,
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...Object.fromEntries(Object.entries(headers).map(([key, value]) => [key.toLowerCase(), value])),
    };
    for (let retry = 0; ; retry++) {
      const request = {
        endpoint: name,
        method: endpoint.method,
        path,
        headers: { ...allHeaders },
        body: json,
        signal,
      };
      const { status, body: text } = await caller.exchange(request);
      if (status < 300) return resultFrom(name, endpoint, text);
      const error = await errorFrom(name, endpoint, status, parseJson(text));
      if (retry >= caller.retries || !isRetryable(endpoint, error)) throw error;
      const delayMs = caller.backoffMs(retry);
      if (delayMs >= (ambient.getStore()?.remainingMs() ?? Number.POSITIVE_INFINITY)) throw error;
      await pause(caller.clock, delayMs, signal);
      signal?.throwIfAborted();
    }
  };
}

function isRetryable({ errors = [] }: Endpoint, error: Error): boolean {
  return (
    error instanceof DeclaredError &&
    errors.some(({ code, definition }) => code === error.code && definition.retryable)
  );
}

async function resultFrom(name: string, { result }: Endpoint, text: string): Promise<unknown> {
  if (result === undefined) return undefined;
  const body = parseJson(text);
  if (body === undefined && text !== '')
    throw new InvalidResultError(name, [{ path: 'result', message: 'expected JSON' }]);
  const checked = await check('result', result, body);
  if (checked.issues) throw new InvalidResultError(name, checked.issues);
  return checked.value;
}
