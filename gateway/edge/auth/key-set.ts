import type { CryptoKey, JWSHeaderParameters } from 'jose';
import { type Clock, pause } from '../../../core/clock.js';
import { isRecord } from '../../../core/text.js';
import type { ProviderEndpoint } from './endpoint.js';
import { loadJose } from './jose.js';

const REFRESH_AFTER_MS = 5 * 60_000;
/** Older than this, keys are used only while the provider is down. It bounds the life of a withdrawn key. */
const TRUSTED_FOR_MS = 10 * 60_000;
/** Tokens with invented key ids cost the provider no more than one request in this time. */
const FETCH_SPACING_MS = 1000;
const FETCH_TIMEOUT_MS = 3000;

type FindKey = (header: JWSHeaderParameters) => Promise<CryptoKey>;

/** A provider's published keys. Unlike jose's remote set, it keeps them for as long as an outage lasts. */
export class KeySet {
  readonly #endpoint: ProviderEndpoint;
  readonly #clock: Clock;
  #find: FindKey | undefined;
  #published = '';
  #fetchedAtMs = Number.NEGATIVE_INFINITY;
  #triedAtMs = Number.NEGATIVE_INFINITY;
  #fetching: Promise<FindKey> | undefined;

  constructor(endpoint: ProviderEndpoint, clock: Clock) {
    this.#endpoint = endpoint;
    this.#clock = clock;
  }

  /**
   * Stands for the keys in use, and is another object once they change. Undefined while a token has to wait
   * for the provider. Asking starts a refresh when one is due.
   */
  current(): object | undefined {
    const ageMs = this.#clock.nowMs() - this.#fetchedAtMs;
    if (this.#find === undefined || ageMs <= REFRESH_AFTER_MS) return this.#find;
    if (this.#fetching === undefined) this.#refresh().catch(() => undefined);
    return ageMs > TRUSTED_FOR_MS && !this.#endpoint.down ? undefined : this.#find;
  }

  async keyFor(header: JWSHeaderParameters): Promise<CryptoKey> {
    if (this.#find === undefined) return (await this.#refresh())(header);
    if (this.current() === undefined) await this.#refresh().catch(() => undefined);
    try {
      return await this.#find(header);
    } catch (error) {
      if (!(error instanceof (await loadJose()).errors.JWKSNoMatchingKey)) throw error;
      // The key may be new. Waiting for the next fetch, not refusing until then, makes rotation seamless.
      return (await this.#refresh())(header);
    }
  }

  #refresh(): Promise<FindKey> {
    this.#fetching ??= this.#fetch().finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #fetch(): Promise<FindKey> {
    const tooSoonByMs = this.#triedAtMs + FETCH_SPACING_MS - this.#clock.nowMs();
    if (tooSoonByMs > 0) await pause(this.#clock, tooSoonByMs);
    this.#triedAtMs = this.#clock.nowMs();
    const { createLocalJWKSet } = await loadJose();
    this.#find = await this.#endpoint.ask({ timeoutMs: FETCH_TIMEOUT_MS }, (json) => {
      if (!isRecord(json) || !Array.isArray(json.keys)) throw new Error('its answer is no key set');
      const published = JSON.stringify(json.keys);
      // Or each token with an invented key id would have every other token verified again.
      if (published === this.#published && this.#find !== undefined) return this.#find;
      const find = createLocalJWKSet({ keys: json.keys });
      this.#published = published;
      return find;
    });
    this.#fetchedAtMs = this.#clock.nowMs();
    return this.#find;
  }
}
