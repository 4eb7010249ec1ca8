import { isIP } from 'node:net';
import { stringify } from 'node:querystring';
import { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { type Dispatcher, errors, FormData as UndiciFormData, Response as UndiciResponse } from 'undici';
import { headerIndex } from '../transport/headers.js';

interface Destination {
  readonly service: string;
  readonly origin: string | undefined;
}

const destinations = new LRUCache<string, Destination>({ max: 1024 });

/**
 * A bare host is a service. An address, a port, or a dotted name under `https` is called as it stands,
 * which is what a redirect from a service needs.
 */
export function destinationOf(url: string | URL | undefined): Destination {
  const key = typeof url === 'object' ? url.origin : (url ?? '');
  let destination = destinations.get(key);
  if (destination === undefined) {
    if (!URL.canParse(key))
      throw new errors.InvalidArgumentError('origin must be a URL such as http://orders');
    const { protocol, hostname, port, origin } = new URL(key);
    const isAddress = hostname.startsWith('[') || isIP(hostname) !== 0;
    const direct = isAddress || port !== '' || (protocol === 'https:' && hostname.includes('.'));
    destination = { service: hostname, origin: direct ? origin : undefined };
    destinations.set(key, destination);
  }
  return destination;
}

export function pathOf({ path, query }: Dispatcher.DispatchOptions): string {
  if (query === undefined || query === null) return path;
  if (/[?#]/.test(path))
    throw new errors.InvalidArgumentError('query cannot be added to a path that has one');
  const search = stringify(query);
  return search === '' ? path : `${path}?${search}`;
}

function addHeader(flat: string[], name: unknown, value: unknown): void {
  if (Array.isArray(value)) for (const item of value) addHeader(flat, name, item);
  else if (value !== undefined) flat.push(String(name), String(value ?? ''));
}

/** Turns each form of headers that undici takes into a new `[name, value, ...]`. */
export function flatHeaders(headers: Dispatcher.DispatchOptions['headers']): string[] {
  const flat: string[] = [];
  if (headers === undefined || headers === null) return flat;
  if (Array.isArray(headers) && !Array.isArray(headers[0])) {
    for (let i = 0; i < headers.length; i += 2) addHeader(flat, headers[i], headers[i + 1]);
  } else {
    const pairs = isIterable(headers) ? headers : Object.entries(headers);
    for (const [name, value] of pairs) addHeader(flat, name, value);
  }
  return flat;
}

function isIterable(value: object): value is Iterable<[unknown, unknown]> {
  return Symbol.iterator in value;
}

function isAsyncIterable(value: object): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in value;
}

/** Turns each form of body that undici takes into bytes or a stream. A form or a blob adds its type. */
export function bodyOf(body: unknown, headers: string[]): Buffer | Readable | null {
  if (body === undefined || body === null) return null;
  if (Buffer.isBuffer(body) || body instanceof Readable) return body;
  if (typeof body === 'string') return Buffer.from(body);
  if (body instanceof ArrayBuffer) return Buffer.from(body);
  if (ArrayBuffer.isView(body)) return Buffer.from(body.buffer, body.byteOffset, body.byteLength);
  if (body instanceof UndiciFormData) return encoded(new UndiciResponse(body), headers);
  if (body instanceof FormData || body instanceof Blob) return encoded(new Response(body), headers);
  if (typeof body === 'object' && (isAsyncIterable(body) || isIterable(body))) return Readable.from(body);
  throw new errors.InvalidArgumentError('body must be text, bytes, a stream, an iterable, a form or a blob');
}

function encoded(holder: Response | UndiciResponse, headers: string[]): Buffer | Readable | null {
  const type = holder.headers.get('content-type');
  if (type !== null && headerIndex(headers, 'content-type') === -1) headers.push('content-type', type);
  return bodyOf(holder.body, headers);
}
