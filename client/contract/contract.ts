import type { StandardSchemaV1 } from '@standard-schema/spec';
import { SettingsError } from '../../core/errors.js';
import type { AnyErrorClass } from './errors.js';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] as const;
const PATH = /^(\/(:[A-Za-z_]\w*|[\w.~@-]*))+$/;

/** One operation of a service. Each schema may come from any Standard Schema library. */
export interface Endpoint {
  readonly method: (typeof METHODS)[number];
  /** Such as `/orders/:id`. A parameter takes a whole segment. */
  readonly path: `/${string}`;
  /** Without it, the path's parameters are strings. */
  readonly params?: StandardSchemaV1;
  readonly query?: StandardSchemaV1;
  readonly body?: StandardSchemaV1;
  readonly result?: StandardSchemaV1;
  /** The status of a success. By default 200, or 204 with no result. */
  readonly status?: number;
  readonly errors?: readonly AnyErrorClass[];
}

export type Endpoints = Readonly<Record<string, Endpoint>>;

export interface Contract<Declared extends Endpoints = Endpoints> {
  readonly service: string;
  readonly endpoints: Declared;
}

/**
 * Declares a service's API once, for `typedClient` to call and `implement` to serve.
 *
 * @example
 * const orders = defineContract('orders', {
 *   get: { method: 'GET', path: '/orders/:id', result: Order, errors: [OrderNotFound] },
 * });
 */
export function defineContract<const Declared extends Endpoints>(
  service: string,
  endpoints: Declared,
): Contract<Declared> {
  for (const [name, endpoint] of Object.entries(endpoints)) {
    const fault = faultIn(name, endpoint);
    if (fault !== undefined) throw new SettingsError(`defineContract: ${service}.${name} ${fault}`);
  }
  return { service: service.toLowerCase(), endpoints };
}

function faultIn(
  name: string,
  { method, path, body, status = 200, errors = [] }: Endpoint,
): string | undefined {
  if (name === 'then') return 'would make its client look like a promise';
  if (!METHODS.includes(method)) return `has the method ${method}; expected one of ${METHODS.join(', ')}`;
  if (!PATH.test(path))
    return `has the path ${path}; expected plain segments and parameters, as in /orders/:id`;
  if (method === 'GET' && body !== undefined) return 'is a GET, which takes no body';
  if (!(status >= 200 && status <= 299)) return `has the status ${status}; expected one from 200 to 299`;
  if (new Set(errors.map(({ code }) => code)).size < errors.length) return 'has two errors with one code';
  return undefined;
}

/** A schema's `input` is what the sender gives, and its `output` is what the receiver gets. */
type Side = 'input' | 'output';

type Infer<Schema, On extends Side> = Schema extends StandardSchemaV1
  ? NonNullable<Schema['~standard']['types']>[On]
  : never;

type ParamNames<Path> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamNames<`/${Tail}`>
    : Rest
  : never;

type Params<E extends Endpoint, On extends Side> = E extends { params: infer Schema }
  ? { params: Infer<Schema, On> }
  : [ParamNames<E['path']>] extends [never]
    ? { params?: never }
    : { params: Record<ParamNames<E['path']>, On extends 'input' ? string | number : string> };

type Query<E, On extends Side> = E extends { query: infer Schema }
  ? [On, Record<never, never>] extends ['input', Infer<Schema, On>]
    ? { query?: Infer<Schema, On> }
    : { query: Infer<Schema, On> }
  : { query?: never };

type Body<E, On extends Side> = E extends { body: infer Schema }
  ? undefined extends Infer<Schema, On>
    ? { body?: Infer<Schema, On> }
    : { body: Infer<Schema, On> }
  : { body?: never };

/** The `params`, `query` and `body` of a request. */
export type RequestOf<E extends Endpoint, On extends Side> = Params<E, On> & Query<E, On> & Body<E, On>;

// biome-ignore lint/suspicious/noConfusingVoidType: this is a return type
export type ResultOf<E, On extends Side> = E extends { result: infer Schema } ? Infer<Schema, On> : void;
