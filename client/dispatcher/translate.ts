import { isIP } from 'node:net';
import { stringify } from 'node:querystring';
import { LRUCache } from 'lru-cache';
import { type Dispatcher, errors } from 'undici';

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
