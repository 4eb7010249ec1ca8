import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../core/clock.js';
import type { Logger } from '../../../core/log.js';
import type { IntrospectionSettings } from '../../../core/settings/schema/auth.js';
import { ProviderEndpoint } from './endpoint.js';
import type { Claims } from './identity.js';
import { Introspector } from './introspection.js';
import { KeySet } from './key-set.js';
import { tokenCache } from './known-tokens.js';

/** One beyond this still works; it only starts empty after a reload. */
const MOST_PROVIDERS = 1000;
const USER_CLAIMS: readonly string[] = ['username', 'user_name', 'preferred_username'];

/** What is known from each identity provider. It outlives reloads, so one during an outage locks nobody out. */
export class Providers {
  readonly tokens = tokenCache();
  readonly #keySets = new LRUCache<string, KeySet>({ max: MOST_PROVIDERS });
  readonly #introspectors = new LRUCache<string, Introspector>({ max: MOST_PROVIDERS });
  readonly #suggested = new Set<string>();
  readonly #clock: Clock;
  readonly #logger: Logger;

  constructor(clock: Clock, logger: Logger) {
    this.#clock = clock;
    this.#logger = logger;
  }

  keySet(url: string): KeySet {
    const keySet = this.#keySets.get(url) ?? new KeySet(this.#endpoint(url), this.#clock);
    this.#keySets.set(url, keySet);
    return keySet;
  }

  /** One for each client, since a provider may tell two clients different things about a token. */
  introspector({ url, clientId }: IntrospectionSettings): Introspector {
    const key = `${url}\n${clientId}`;
    const introspector = this.#introspectors.get(key) ?? new Introspector(this.#endpoint(url), this.#clock);
    this.#introspectors.set(key, introspector);
    return introspector;
  }

  /** Says once that tokens name their user in a claim that is not read, so that all users look like one. */
  suggestSubjectClaim(claims: Claims): void {
    if (claims.sub !== undefined) return;
    const name = USER_CLAIMS.find((candidate) => claims[candidate] !== undefined);
    if (name === undefined || this.#suggested.has(name)) return;
    this.#suggested.add(name);
    this.#logger.warn(
      `A token has ${name} but no sub, so all users of its client count as one. Set subjectClaim: ${name} in auth.jwt or auth.introspection.`,
    );
  }

  #endpoint(url: string): ProviderEndpoint {
    return new ProviderEndpoint(url, this.#clock, this.#logger);
  }
}
