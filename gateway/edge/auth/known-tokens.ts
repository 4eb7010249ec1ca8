import { LRUCache } from 'lru-cache';
import { isRecord } from '../../../core/text.js';
import type { Claims, Identity } from './identity.js';

/** About 50,000 tokens with ordinary claims. */
const CACHE_BYTES = 32 << 20;
const ENTRY_OVERHEAD_BYTES = 300;
const SCOPE_OVERHEAD_BYTES = 32;

/** A JWT that one route's rules have admitted. */
export class KnownToken {
  /** The keys that it was checked against. */
  readonly keys: object;
  readonly #subject: string | undefined;
  readonly #scopes: readonly string[];
  readonly #notBefore: number;
  readonly #expiry: number;
  readonly #payload: string;

  constructor(token: string, { subject, scopes, claims: { nbf, exp } }: Identity, keys: object) {
    this.keys = keys;
    this.#subject = subject;
    this.#scopes = [...scopes];
    this.#notBefore = typeof nbf === 'number' ? nbf : Number.NEGATIVE_INFINITY;
    this.#expiry = typeof exp === 'number' ? exp : Number.POSITIVE_INFINITY;
    // As jose reads it, which passes over a byte order mark.
    this.#payload = new TextDecoder().decode(Buffer.from(token.split('.')[1] ?? '', 'base64url'));
  }

  get bytes(): number {
    const scopeBytes = bytesOf(this.#scopes.join()) + this.#scopes.length * SCOPE_OVERHEAD_BYTES;
    return bytesOf(this.#payload) + bytesOf(this.#subject ?? '') + scopeBytes + ENTRY_OVERHEAD_BYTES;
  }

  /** By the whole second, as jose judges it. */
  isInTime(wallMs: number, toleranceSeconds: number): boolean {
    const seconds = Math.floor(wallMs / 1000);
    return this.#notBefore <= seconds + toleranceSeconds && this.#expiry > seconds - toleranceSeconds;
  }

  /** Each request gets its own, which its filters may change. Few read the claims, so those are parsed on demand. */
  identity(): Identity {
    const payload = this.#payload;
    let claims: Claims | undefined;
    return {
      method: 'jwt',
      subject: this.#subject,
      scopes: this.#scopes.slice(),
      get claims() {
        claims ??= claimsIn(payload);
        return claims;
      },
      set claims(replacement) {
        claims = replacement;
      },
    };
  }
}

/** Only admitted tokens get in, so invented ones push nothing out. */
export function tokenCache(): LRUCache<string, KnownToken> {
  return new LRUCache({ maxSize: CACHE_BYTES, sizeCalculation: ({ bytes }) => bytes });
}

function claimsIn(payload: string): Claims {
  const claims: unknown = JSON.parse(payload);
  return isRecord(claims) ? claims : {};
}

/** One character beyond Latin-1, as in many a user's name, makes V8 keep the whole text in two bytes each. */
function bytesOf(text: string): number {
  return /[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length;
}
