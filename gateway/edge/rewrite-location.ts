import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';
import type { Filter } from '../filters/filter.js';

/** An optional scheme and host, a path, and the rest. Read by hand because `URL` would re-encode them. */
const ADDRESS = /^((?:https?:)?\/\/[^/?#]*)?(\/[^?#]*)?([?#].*)?$/is;
const REFRESH_URL = /^([\d.\s]+[;,]\s*url\s*=\s*['"]?)([^'"]+)/i;

/**
 * Turns the addresses in a target's answer into those at which the caller can reach it.
 * `upstreamPrefix` is what the route puts before the paths it forwards.
 */
export function rewriteLocation(upstreamPrefix: string): Filter {
  return {
    name: 'rewrite-location',
    phase: 'post',
    order: -10,
    summary: 'points a Location or a cookie that names the target at the gateway',
    run({ request, response: { headers, instance } }) {
      if (instance === undefined) return;
      let view: PublicView | undefined;
      const { raw } = headers;
      for (let at = 0; at < raw.length; at += 2) {
        const rewrite = REWRITES.get(raw[at]?.toLowerCase() ?? '');
        if (rewrite === undefined) continue;
        view ??= new PublicView(request.publicUrl, request.path, upstreamPrefix, instance);
        raw[at + 1] = rewrite(raw[at + 1] ?? '', view);
      }
    },
  };
}

const REWRITES = new Map<string, (value: string, view: PublicView) => string>([
  ['location', (value, view) => view.address(value)],
  ['content-location', (value, view) => view.address(value)],
  [
    'refresh',
    (value, view) => value.replace(REFRESH_URL, (_all, start, address) => start + view.address(address)),
  ],
  ['set-cookie', (value, view) => view.cookie(value)],
]);

/** How one request's caller sees the instance that answered. */
class PublicView {
  readonly #origin: string;
  readonly #prefix: string;
  readonly #upstreamPrefix: string;
  readonly #instance: Instance;
  /** Whether the target's own paths start like the prefix, as `/orders/1` behind `/orders` does. */
  readonly #ownPathsRepeatPrefix: boolean;

  constructor(publicUrl: string, sentPath: string, upstreamPrefix: string, instance: Instance) {
    const [, origin = '', prefix = ''] = ADDRESS.exec(publicUrl) ?? [];
    this.#origin = origin;
    this.#prefix = prefix;
    this.#upstreamPrefix = upstreamPrefix;
    this.#instance = instance;
    this.#ownPathsRepeatPrefix = isUnder(sentPath, prefix);
  }

  address(written: string): string {
    const [, origin, ownPath, rest = ''] = ADDRESS.exec(written) ?? [];
    if (origin === undefined && ownPath === undefined) return written;
    const publicOrigin = origin === undefined ? this.#origin : this.#originFor(origin);
    const path = this.#path(ownPath ?? '/');
    return publicOrigin === undefined || path === undefined ? written : publicOrigin + path + rest;
  }

  cookie(written: string): string {
    return written
      .replace(
        /(;\s*path\s*=\s*)(\/[^;\s]*)/gi,
        (_all, start: string, path: string) => start + this.#cookiePath(path),
      )
      .replace(/;\s*domain\s*=\s*\.?([^;\s]*)\s*/gi, (attribute, domain: string) =>
        // Without the attribute, the cookie belongs to the host that the caller asked for.
        this.#coversOnlyTarget(domain) ? '' : attribute,
      );
  }

  #originFor(origin: string): string | undefined {
    const { host, port, secure } = this.#instance;
    if (hasHost(origin, `${secure ? 'https' : 'http'}://${hostPort(host, port)}`)) return this.#origin;
    if (!hasHost(origin, this.#origin)) return undefined;
    // A target that knows the public host may be sending the caller to HTTPS.
    return /^https:/i.test(origin) ? origin : this.#origin;
  }

  /** Undefined for a path that the route does not reach. */
  #path(path: string): string | undefined {
    const prefix = this.#prefix;
    const hasPrefix = prefix !== '' && isUnder(path, this.#ownPathsRepeatPrefix ? prefix + prefix : prefix);
    const own = hasPrefix ? path.slice(prefix.length) : path;
    if (isUnder(own, this.#upstreamPrefix)) return prefix + own.slice(this.#upstreamPrefix.length);
    return hasPrefix ? path : undefined;
  }

  /** A cookie for the whole site stays so, since pages on other routes may read it. */
  #cookiePath(path: string): string {
    if (path === '/') return path;
    const coversRoute = isUnder(this.#upstreamPrefix, path.replace(/\/$/, ''));
    // A forwarded prefix may hold a semicolon, which would start an attribute.
    return ((this.#path(path) ?? (coversRoute ? this.#prefix : path)) || '/').replaceAll(';', '%3B');
  }

  #coversOnlyTarget(domain: string): boolean {
    const covers = (host: string): boolean => `.${host}`.toLowerCase().endsWith(`.${domain.toLowerCase()}`);
    return covers(this.#instance.host) && !covers(this.#origin.replace(/^.*\/\/|:\d+$/g, ''));
  }
}

function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && /^($|[/;])/.test(path.slice(prefix.length));
}

function hasHost(origin: string, other: string): boolean {
  return URL.canParse(origin, other) && new URL(origin, other).host === new URL(other).host;
}
