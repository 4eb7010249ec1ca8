import type { Dispatcher } from 'undici';
import { type Clock, type Random, systemClock } from '../../core/clock.js';
import { parseJson } from '../../core/connection/errors.js';
import { parseOptions } from '../../core/settings/options.js';
import { httpUrl, size } from '../../core/settings/schema/values.js';
import { endpointMetricsOf } from '../telemetry/endpoint-metrics.js';
import type { Contract, Endpoint, Endpoints, RequestOf, ResultOf } from './contract.js';
import { InvalidResultError } from './errors.js';
import { type ContractExchange, counted, type Interceptor, intercepted, sendThrough } from './exchange.js';
import { errorFrom, PROBLEM_TYPE } from './problem.js';
import { ContractRetries, retrySchema } from './retry-policy.js';
import { requestTarget } from './target.js';
import { check } from './validation.js';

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
  /** Retries may add this percentage to the calls made. By default 20. */
  readonly budget?: number;
  /** Retries allowed every 10 s on top of `budget`. By default 10. */
  readonly budgetFloor?: number;
  /** By default 64 MB. */
  readonly maxResultSize?: number | string;
  readonly clock?: Clock;
  readonly random?: Random;
}

interface MethodOptions {
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

type Method<E extends Endpoint> =
  Record<never, never> extends RequestOf<E, 'input'>
    ? (request?: RequestOf<E, 'input'>, options?: MethodOptions) => Promise<ResultOf<E, 'output'>>
    : (request: RequestOf<E, 'input'>, options?: MethodOptions) => Promise<ResultOf<E, 'output'>>;

export type TypedClient<Declared extends Endpoints> = {
  readonly [Name in keyof Declared]: Method<Declared[Name]>;
};

const settingsSchema = retrySchema.extend({
  baseUrl: httpUrl.optional(),
  maxResultSize: size.prefault('64mb'),
});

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
  const { baseUrl, maxResultSize, ...retry } = parseOptions('typedClient', settingsSchema, options);
  const send = sendThrough(dispatcher, new URL(baseUrl ?? `http://${service}`), maxResultSize);
  const metrics = dispatcher && endpointMetricsOf(dispatcher);
  const exchange = intercepted(
    metrics ? [...interceptors, counted(service, metrics, clock)] : interceptors,
    send,
  );
  const policy = new ContractRetries(retry, clock, random);
  return Object.fromEntries(
    Object.entries(endpoints).map(([key, endpoint]) => [
      key,
      method(`${service}.${key}`, endpoint, exchange, policy),
    ]),
  );
}

type UntypedMethod = (
  request?: { params?: unknown; query?: unknown; body?: unknown },
  options?: MethodOptions,
) => Promise<unknown>;

function method(
  name: string,
  endpoint: Endpoint,
  exchange: ContractExchange,
  policy: ContractRetries,
): UntypedMethod {
  return async ({ params, query, body } = {}, { headers = {}, signal } = {}) => {
    const path = requestTarget(name, endpoint.path, params, query);
    const json: string | undefined = JSON.stringify(body);
    const request = { endpoint: name, method: endpoint.method, path, body: json, signal };
    return policy.run(endpoint, signal, async () => {
      const response = await exchange({ ...request, headers: headersFor(json, headers) });
      if (response.status < 300) return resultFrom(name, endpoint, response.body);
      throw await errorFrom(name, endpoint, response.status, parseJson(response.body));
    });
  };
}

function headersFor(
  json: string | undefined,
  given: Readonly<Record<string, string>>,
): Record<string, string> {
  return {
    accept: `application/json, ${PROBLEM_TYPE}`,
    ...(json !== undefined && { 'content-type': 'application/json' }),
    ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value])),
  };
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
