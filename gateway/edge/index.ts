import { type Clock, type Random, systemClock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import { type EdgeSettings, edgeShape } from '../../core/settings/schema/edge.js';
import type { Filter } from '../filters/filter.js';
import { addressFilter } from './addresses.js';
import { authFilter } from './auth/filter.js';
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
  /** Routes that set nothing of their own, as all automatic ones, share one chain. */
  readonly #inherited = new WeakMap<EdgeSettings, readonly Filter[]>();

  constructor({ logger, clock = systemClock, random = Math.random, limiter }: EdgeOptions) {
    this.#parts = { clock, random, providers: new Providers(clock, logger), tallies: new Tallies() };
    this.#limiter = limiter ?? new MemoryLimiter({ clock, logger });
  }

  /** Throws a SettingsError for a file that cannot be read. */
  filters(gateway: EdgeSettings, route: EdgeRoute): readonly Filter[] {
    const own = Object.entries(route).filter(([key, value]) => key in edgeShape && value !== undefined);
    if (own.length > 0) {
      const deny = [...(gateway.deny ?? []), ...(route.deny ?? [])];
      return this.#build({ ...gateway, ...Object.fromEntries(own), deny }, route.rateLimit ? route.id : null);
    }
    const inherited = this.#inherited.get(gateway) ?? this.#build(gateway, null);
    this.#inherited.set(gateway, inherited);
    return inherited;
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

  #build(settings: EdgeSettings, limitsOwner: string | null): Filter[] {
    const { allow, deny = [], cors, maxBodySize, rateLimit, auth, split, mock, shadow } = settings;
    const filters = [dropForgedIdentity];
    if (allow || deny.length > 0) filters.push(addressFilter(allow || undefined, deny));
    if (cors) filters.push(...corsFilters(cors));
    if (typeof maxBodySize === 'number') filters.push(bodySizeFilter(maxBodySize));
    if (auth) filters.push(authFilter(auth, this.#parts));
    if (rateLimit) filters.push(...rateLimitFilters(rulesOf(rateLimit, limitsOwner), !!auth, this.#limiter));
    if (split) filters.push(splitFilter(split, settings, this.#parts));
    if (mock) filters.push(mockFilter(mock, this.#parts.clock));
    if (shadow) filters.push(shadowFilter(shadow, this.#parts));
    return filters;
  }
}
