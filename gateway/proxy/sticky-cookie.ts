import { stickyTagOf } from '../../client/balancing/sticky.js';
import type { Instance } from '../../core/instance.js';
import { type StickySettings, settingsFor, stickyOf } from '../../core/settings/schema/services.js';
import { cookieValue } from '../http/cookies.js';
import { escapeBytes } from '../http/spelling.js';
import type { Exchange } from './exchange.js';

/** The cookie that keeps one request's caller on an instance of the service that it ends up calling. */
export class StickyCookie {
  /** What the caller sent. */
  readonly tag: string | undefined;
  readonly #name: string;
  readonly #settings: StickySettings;
  readonly #exchange: Exchange;

  static of(exchange: Exchange): StickyCookie | undefined {
    const { target, runtime } = exchange;
    if (target.kind !== 'service') return undefined;
    const service = target.service.toLowerCase();
    const sticky = stickyOf(settingsFor(runtime.services, service));
    return sticky && new StickyCookie(exchange, service, sticky);
  }

  private constructor(exchange: Exchange, service: string, settings: StickySettings) {
    this.#name = settings.cookie ?? `waypost-${escapeBytes(service, /[^\w.-]/g)}`;
    this.#settings = settings;
    this.#exchange = exchange;
    // As it arrived, since the route may remove cookies before the call.
    this.tag = cookieValue([exchange.raw.headers.cookie ?? ''], this.#name);
  }

  /** Sets the cookie, unless the caller has it already. */
  pointAt(instance: Instance): void {
    const { maxAge, sameSite = 'lax' } = this.#settings;
    const { request, response } = this.#exchange;
    const tag = stickyTagOf(instance, this.#settings);
    if (tag === this.tag) return;
    const attributes = [`${this.#name}=${tag}`, 'Path=/', 'HttpOnly', `SameSite=${sameSite}`];
    if (maxAge !== undefined) attributes.push(`Max-Age=${Math.ceil(maxAge / 1000)}`);
    if (sameSite === 'none' || request.publicUrl.startsWith('https:')) attributes.push('Secure');
    response.headers.append('set-cookie', attributes.join('; '));
  }
}
