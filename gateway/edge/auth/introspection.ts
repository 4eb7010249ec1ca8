import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../core/clock.js';
import { digest } from '../../../core/secret.js';
import type { IntrospectionSettings } from '../../../core/settings/schema/auth.js';
import { isRecord } from '../../../core/text.js';
import type { ProviderEndpoint } from './endpoint.js';
import { checkTokenSyntax, InvalidTokenError, ProviderUnavailableError } from './errors.js';
import { type Claims, type Identity, identify } from './identity.js';

/** About 60,000 tokens with ordinary claims. */
const ACTIVE_CACHE_BYTES = 32 << 20;
const ENTRY_OVERHEAD_BYTES = 300;
const INACTIVE_CACHE_TOKENS = 10_000;
/** Each question holds a connection to the provider. */
const MOST_OPEN_QUESTIONS = 1000;

interface Answer {
  readonly claims: Claims;
  readonly atMs: number;
}

/** Asks a provider about tokens (RFC 7662) and remembers its answers, for every route that uses it. */
export class Introspector {
  readonly #endpoint: ProviderEndpoint;
  readonly #clock: Clock;
  readonly #asking = new Map<string, Promise<Answer>>();
  readonly #active = new LRUCache<string, Answer>({
    maxSize: ACTIVE_CACHE_BYTES,
    sizeCalculation: ({ claims }) => JSON.stringify(claims).length + ENTRY_OVERHEAD_BYTES,
  });
  /** Kept apart, so that a flood of invented tokens cannot push out the real ones. */
  readonly #inactive = new LRUCache<string, Answer>({ max: INACTIVE_CACHE_TOKENS });

  constructor(endpoint: ProviderEndpoint, clock: Clock) {
    this.#endpoint = endpoint;
    this.#clock = clock;
  }

  verify(token: string, settings: IntrospectionSettings): Identity | Promise<Identity> {
    const answer = this.#answerFor(token, settings);
    if (answer instanceof Promise) return answer.then((given) => this.#judge(given, settings));
    return this.#judge(answer, settings);
  }

  #judge({ claims }: Answer, settings: IntrospectionSettings): Identity {
    if (claims.active !== true) throw new InvalidTokenError('The token is not active.');
    if (typeof claims.exp === 'number' && claims.exp * 1000 <= this.#clock.wallMs()) {
      throw new InvalidTokenError('The token has expired.');
    }
    // Providers call refresh tokens active too.
    if (/refresh/i.test(`${claims.token_type} ${claims.token_use} ${claims.typ}`)) {
      throw new InvalidTokenError('The token is not an access token.');
    }
    return identify('introspection', claims, settings);
  }

  #answerFor(token: string, settings: IntrospectionSettings): Answer | Promise<Answer> {
    const key = digest(token);
    const known = this.#active.get(key) ?? this.#inactive.get(key);
    if (known === undefined) {
      checkTokenSyntax(token);
      return this.#askOnce(key, token, settings);
    }
    const overdueMs = this.#clock.nowMs() - known.atMs - settings.cacheFor;
    if (overdueMs < 0) return known;
    const asked = this.#askOnce(key, token, settings);
    if (overdueMs >= settings.outageGrace) return asked;
    const freshOrKnown = asked.catch(() => known);
    // Once the provider is known to be down, its timeout is not added to every request.
    return this.#endpoint.down ? known : freshOrKnown;
  }

  async #askOnce(key: string, token: string, settings: IntrospectionSettings): Promise<Answer> {
    let asking = this.#asking.get(key);
    if (asking === undefined) {
      if (this.#asking.size >= MOST_OPEN_QUESTIONS) throw new ProviderUnavailableError();
      asking = this.#ask(key, token, settings).finally(() => this.#asking.delete(key));
      this.#asking.set(key, asking);
    }
    return asking;
  }

  async #ask(key: string, token: string, settings: IntrospectionSettings): Promise<Answer> {
    // RFC 6749, section 2.3.1: each half is form-encoded before the two are joined.
    const credentials = [settings.clientId, settings.clientSecret].map(encodeURIComponent).join(':');
    const question = {
      timeoutMs: settings.timeout,
      authorization: `Basic ${btoa(credentials)}`,
      form: { token, token_type_hint: 'access_token' },
      ifRefused: { active: false },
    };
    const answer = { claims: await this.#endpoint.ask(question, readAnswer), atMs: this.#clock.nowMs() };
    this.#active.delete(key);
    this.#inactive.delete(key);
    (answer.claims.active ? this.#active : this.#inactive).set(key, answer);
    return answer;
  }
}

function readAnswer(json: unknown): Claims {
  if (!isRecord(json) || typeof json.active !== 'boolean') throw new Error('its answer has no "active" flag');
  return json.active ? json : { active: false };
}
