import type { Dispatcher } from 'undici';
import type { Clock } from '../../core/clock.js';
import { readUpTo } from '../../core/read-up-to.js';
import type { RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { Endpoint } from './contract.js';
import { InvalidResultError } from './errors.js';

export interface ContractRequest {
  /** Such as `orders.get`. */
  readonly endpoint: string;
  readonly method: Endpoint['method'];
  /** With the query. */
  readonly path: string;
  /** Lower-case names. An interceptor may change them. */
  readonly headers: Record<string, string>;
  /** JSON. */
  readonly body: string | undefined;
  readonly signal: AbortSignal | undefined;
}

export interface ContractResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: string;
}

export type ContractExchange = (request: ContractRequest) => Promise<ContractResponse>;

/**
 * Wraps each request of a typed client.
 *
 * @example
 * const authorise: Interceptor = async (request, next) => {
 *   request.headers.authorization = `Bearer ${await token()}`;
 *   return next(request);
 * };
 */
export type Interceptor = (request: ContractRequest, next: ContractExchange) => Promise<ContractResponse>;

export function intercepted(interceptors: readonly Interceptor[], send: ContractExchange): ContractExchange {
  return interceptors.reduceRight<ContractExchange>(
    (next, interceptor) => (request) => interceptor(request, next),
    send,
  );
}

export function counted(service: string, metrics: RequestMetrics, clock: Clock): Interceptor {
  return async (request, next) => {
    const startMs = clock.nowMs();
    let status: number | 'none' = 'none';
    try {
      const response = await next(request);
      status = response.status;
      return response;
    } finally {
      metrics.record(status, clock.nowMs() - startMs, service.toLowerCase(), request.endpoint);
    }
  };
}

export function sendThrough(
  dispatcher: Dispatcher,
  { origin, pathname }: URL,
  maxBytes: number,
): ContractExchange {
  const basePath = pathname.replace(/\/$/, '');
  return async ({ endpoint, method, path, headers, body, signal }) => {
    const response = await dispatcher.request({
      origin,
      method,
      path: basePath + path,
      headers,
      body,
      signal,
    });
    const bytes = await readUpTo(response.body, maxBytes);
    if (bytes === undefined) {
      throw new InvalidResultError(endpoint, [
        { path: 'result', message: `expected at most ${maxBytes} bytes` },
      ]);
    }
    return { status: response.statusCode, headers: response.headers, body: bytes.toString() };
  };
}
