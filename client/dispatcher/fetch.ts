import type { Dispatcher } from 'undici';
import { isError } from '../../core/errors.js';
import { CallError } from '../transport/errors.js';
import { foreignBlob, streamedForm } from './bodies.js';
import type { CallChoices } from './dispatcher.js';
import { type CallOptions, type Fallback, readCallOptions } from './options.js';
import { destinationOf } from './translate.js';

/** Node's types describe their own copy of undici. This fits both that and the package. */
export type ClientDispatcher = Dispatcher &
  (RequestInit extends { dispatcher?: infer Bundled } ? NonNullable<Bundled> : unknown);

export interface FetchOptions extends RequestInit, CallOptions {
  /** Replaces the service's `fallback`. */
  fallback?: Fallback | undefined;
}

type Input = string | URL | Request;

/** What `fetch` reads of its second argument. A Request, or any class, has them where spreading does not look. */
const STANDARD_OPTIONS = [
  ...['method', 'headers', 'body', 'duplex', 'signal', 'redirect', 'integrity', 'keepalive'],
  ...['cache', 'credentials', 'mode', 'priority', 'referrer', 'referrerPolicy'],
];

/** The global `fetch`, through the call path. */
export function serviceFetch(
  dispatcherFor: (choices: CallChoices) => ClientDispatcher,
  fallbackFor: (service: string) => Fallback | undefined,
): (input: Input, options?: FetchOptions | null) => Promise<Response> {
  return async (input, given) => {
    if (given && typeof given === 'string') throw new TypeError('fetch: expected an object of options');
    const options = (typeof given === 'object' && given) || {};
    // `fetch` hides a failure behind "TypeError: fetch failed", and keeps only the text of one from another realm.
    let cause: unknown;
    const onFailure = (error: Error): void => {
      cause = error;
    };
    const dispatcher = dispatcherFor({ ...readCallOptions('fetch', ownOptions(options)), onFailure });
    try {
      return await fetch(input, { ...standardOptions(input, options), dispatcher });
    } catch (error) {
      if (!(cause instanceof CallError && isError(error) && error.name === 'TypeError')) throw error;
      const { url, method } = input instanceof Request ? input : { url: String(input), method: 'GET' };
      const fallback =
        typeof options.fallback === 'function'
          ? options.fallback
          : fallbackFor(destinationOf(new URL(url)).service);
      if (fallback === undefined) throw cause;
      return fallback(cause, { method: options.method ?? method, url });
    }
  };
}

/** Wrappers hand `fetch` their own options too. A count of retries is theirs, and says nothing of safety. */
function ownOptions({ timeout, retry, hashKey, metadata }: CallOptions): CallOptions {
  const hasNoLimit = [false, null].some((off: unknown) => timeout === off);
  const isCount = typeof retry === 'number' || typeof retry === 'object';
  return { timeout: hasNoLimit ? undefined : timeout, retry: isCount ? undefined : retry, hashKey, metadata };
}

function standardOptions(input: Input, options: RequestInit): RequestInit {
  const init = Object.getPrototypeOf(options) === Object.prototype ? options : withInherited(options);
  const blob = foreignBlob(init.body);
  if (blob !== undefined) return { ...init, body: blob };
  const body = streamedForm(init.body);
  if (body === undefined) return init;
  const headers = new Headers(init.headers ?? (input instanceof Request ? input.headers : undefined));
  for (const [name, value] of body.headers) if (!headers.has(name)) headers.set(name, value);
  return { ...init, headers, body: body.content, duplex: 'half' };
}

function withInherited(options: RequestInit): RequestInit {
  const present = STANDARD_OPTIONS.filter((name) => name in options);
  return { ...options, ...Object.fromEntries(present.map((name) => [name, Reflect.get(options, name)])) };
}
