import { type Clock, type Random, systemClock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { type NamedFiles, NO_FILES } from '../../core/named-files.js';
import { type EdgeSettings, edgeShape } from '../../core/settings/schema/edge.js';
import type { Filter } from '../filters/filter.js';
import { addressFilter } from './addresses.js';
import { authFilters } from './auth/filter.js';
import { dropForgedIdentity } from './auth/identity-headers.js';
import { Providers } from './auth/providers.js';
import { bodySizeFilter } from './body-size.js';
import { type EdgeStats, Tallies } from './common/stats.js';
import { corsFilters } from './cors.js';
import { mockFilter } from './mock.js';
import { rateLimitFilters } from './rate-limit/filter.js';
import { type Limiter, type LimiterSettings, MemoryLimiter } from './rate-limit/limiter.js';
import { rulesOf } from './rate-limit/rules.js';
import { shadowFilter } from './shadow.js';
import { splitFilter } from './split.js';

export type { Identity } from './auth/identity.js';

interface EdgeOptions {
  readonly logger: Logger;
  readonly clock?: Clock;
  readonly random?: Random;
  /** A worker passes the one that asks the primary. */
  readonly limiter?: Limiter;
}

type EdgeRoute = EdgeSettings & { readonly id: string };

/**
 * Makes each route's built-in filters, and holds what must outlive them: counts, keys and totals.
 * Nothing is contacted until `configure`, so `explain` can use it too.
 */
export class Edge {
  readonly #parts: { clock: Clock; random: Random; providers: Providers; tallies: Tallies };
  readonly #limiter: Limiter;
  /** Each of the gateway's own filters is made once for a set of settings, however many routes inherit it. */
  readonly #made = new WeakMap<EdgeSettings, Map<unknown, readonly Filter[]>>();
  readonly #files = new WeakMap<EdgeSettings, NamedFiles>();

  constructor({ logger, clock = systemClock, random = Math.random, limiter }: EdgeOptions) {
    this.#parts = { clock, random, providers: new Providers(clock, logger), tallies: new Tallies() };
    this.#limiter = limiter ?? new MemoryLimiter({ clock, logger });
  }

  /** Has the filters of these settings use files that were read already. */
  useFiles(gateway: EdgeSettings, files: NamedFiles): void {
    this.#files.set(gateway, files);
  }

  /** Throws a SettingsError for a file that cannot be read. */
  filters(gateway: EdgeSettings, route: EdgeRoute): readonly Filter[] {
    const made = this.#made.get(gateway) ?? new Map<unknown, readonly Filter[]>();
    this.#made.set(gateway, made);
    const once = (key: unknown, make: () => Filter[]): readonly Filter[] => {
      const filters = made.get(key) ?? make();
      made.set(key, filters);
      return filters;
    };
    const { allow = gateway.allow, cors = gateway.cors, maxBodySize = gateway.maxBodySize } = route;
    const { auth = gateway.auth, rateLimit = gateway.rateLimit, split = gateway.split } = route;
    const { splitBy = gateway.splitBy, splitHeader = gateway.splitHeader } = route;
    const { mock = gateway.mock, shadow = gateway.shadow } = route;
    const denials = [gateway.deny ?? [], route.deny ?? []].filter(({ length }) => length > 0);
    const parts = { ...this.#parts, files: this.#files.get(gateway) ?? NO_FILES };
    const filters = [dropForgedIdentity];
    if (allow || denials.length > 0) filters.push(addressFilter(allow || undefined, denials));
    if (cors) filters.push(...once(cors, () => corsFilters(cors)));
    if (typeof maxBodySize === 'number') filters.push(bodySizeFilter(maxBodySize));
    if (auth) filters.push(...once(auth, () => authFilters(auth, parts)));
    if (rateLimit) {
      const owner = route.rateLimit ? route.id : null;
      const make = (): Filter[] => rateLimitFilters(rulesOf(rateLimit, owner), !!auth, this.#limiter);
      filters.push(...(owner === null ? once(auth ? 'limits beside auth' : 'limits', make) : make()));
    }
    if (split) filters.push(splitFilter(split, { splitBy, splitHeader }, parts));
    if (mock) filters.push(...once(mock, () => [mockFilter(mock, parts.clock, parts.files)]));
    if (shadow)
      filters.push(
        ...(hasOwnEdge(route)
          ? [shadowFilter(shadow, parts)]
          : once(shadow, () => [shadowFilter(shadow, parts)])),
      );
    return filters;
  }

  /** Call it with each set of settings that is put to use, the first included. */
  configure(settings: LimiterSettings): void {
    this.#limiter.configure(settings);
  }

  stats(): EdgeStats {
    return this.#parts.tallies.snapshot();
  }

  close(): void {
    this.#limiter.close();
  }
}

/** Such a route has a `maxInFlight` of its own for its shadow; the others share one. */
function hasOwnEdge(route: EdgeRoute): boolean {
  return Object.entries(route).some(([key, value]) => key in edgeShape && value !== undefined);
}
