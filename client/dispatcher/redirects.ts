import { LRUCache } from 'lru-cache';
import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';
import type { CallPath } from '../call/call-path.js';
import { headerValue } from '../transport/headers.js';
import type { AttemptInfo, AttemptObserver } from '../transport/request.js';

const AUTHORITY = /^(https?:)?\/\/[^/\\?#@]+(?=[/?#]|$)/i;

export const isRedirect = (status: number): boolean => status >= 300 && status < 400;

/** Redirects that have been handed to a caller and not yet followed. */
const MOST_AWAITED = 1024;

/** Sends the call that follows a redirect to the instance which that named, as it may alone hold what is asked for. */
export class FollowUps {
  #instanceIds: LRUCache<string, string> | undefined;

  expect(service: string, location: string, { id }: Instance): void {
    const { pathname, search } = new URL(location);
    // Not `max`, which would set aside room for all of them at each `fetch` that is redirected.
    this.#instanceIds ??= new LRUCache({ maxSize: MOST_AWAITED, sizeCalculation: () => 1 });
    this.#instanceIds.set(service + pathname + search, id);
  }

  take(service: string, path: string): string | undefined {
    const id = this.#instanceIds?.get(service + path);
    if (id !== undefined) this.#instanceIds?.delete(service + path);
    return id;
  }
}

interface RedirectedCall {
  readonly service: string;
  /** As the caller wrote it, such as `http://orders`. */
  readonly origin: string | URL | undefined;
  readonly headers: readonly string[];
  readonly followUps: FollowUps;
}

/**
 * Many servers build a redirect from the `Host` that they were sent, which is the instance's address. Followed
 * as it stands, it would leave the service's settings behind, and `fetch` would drop credentials as for a
 * stranger. So it is pointed back at the service. A redirect to another instance, such as a leader, stays.
 */
export class Redirects implements AttemptObserver {
  readonly #path: CallPath;
  readonly #call: RedirectedCall;
  readonly #next: AttemptObserver | undefined;
  #from: Instance | undefined;

  constructor(path: CallPath, call: RedirectedCall, next: AttemptObserver | undefined) {
    this.#path = path;
    this.#call = call;
    this.#next = next;
  }

  onAttemptStart(attempt: AttemptInfo, headers: string[]): void {
    this.#next?.onAttemptStart(attempt, headers);
  }

  onAttemptDispatched(): void {
    this.#next?.onAttemptDispatched?.();
  }

  onAttemptEnd(attempt: AttemptInfo, durationMs: number, status: number, error: Error | undefined): void {
    if (isRedirect(status)) this.#from = attempt.instance;
    this.#next?.onAttemptEnd(attempt, durationMs, status, error);
  }

  /** Gives a new list, since a shared GET hands the same one to several callers. */
  rewritten(headers: readonly Buffer[]): Buffer[] {
    return headers.map((field, at) => {
      if (at % 2 === 0 || headers[at - 1]?.toString('latin1').toLowerCase() !== 'location') return field;
      return Buffer.from(this.#meant(field.toString('latin1')), 'latin1');
    });
  }

  #meant(location: string): string {
    const { service, origin = '', headers, followUps } = this.#call;
    const [written] = AUTHORITY.exec(location) ?? [];
    if (written === undefined) return location;
    // A call that shared another's GET saw no attempt, and any instance may have answered.
    const answering = this.#from ? [this.#from] : (this.#path.instances(service) ?? []);
    const host = headerValue(headers, 'host');
    const named = answering.find((instance) => isAddressOf(instance, host, written));
    if (named === undefined) return location;
    const meant = new URL(origin).origin + location.slice(written.length);
    followUps.expect(service, meant, named);
    return meant;
  }
}

function isAddressOf(
  { host, port, secure }: Instance,
  sentHost: string | undefined,
  written: string,
): boolean {
  const scheme = secure ? 'https:' : 'http:';
  // An HTTPS instance may write `http`, if a proxy ends TLS for it. The reverse asks for another port.
  if (!secure && /^https:/i.test(written)) return false;
  const hostOf = (authority: string): string | undefined =>
    URL.canParse(scheme + authority) ? new URL(scheme + authority).host : undefined;
  const target = hostOf(written.replace(/^https?:/i, ''));
  return (
    target !== undefined &&
    [hostPort(host, port), sentHost].some((own) => own && hostOf(`//${own}`) === target)
  );
}
