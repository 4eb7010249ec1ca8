import { LRUCache } from 'lru-cache';
import { isRecord } from '../../../core/text.js';
import type { Claims } from './identity.js';

/** About 60,000 tokens with ordinary claims. */
const CACHE_BYTES = 32 << 20;
const ENTRY_OVERHEAD_BYTES = 250;

interface Signed {
  /** Kept as text, so that each request gets claims of its own, which its filters may change. */
  readonly payload: string;
  readonly keys: object;
}

/** One character beyond Latin-1, as in many a user's name, makes V8 keep the whole text in two bytes each. */
function bytesOf(text: string): number {
  return /[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length;
}

/**
 * The JWTs whose signatures have been found right. That is all it knows: their times, issuer, audience and
 * scopes are checked on every request. Only genuine tokens get in, so invented ones push nothing out.
 */
export class SignedTokens {
  readonly #byName = new LRUCache<string, Signed>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ payload }) => bytesOf(payload) + ENTRY_OVERHEAD_BYTES,
  });

  /** Undefined unless the token was checked against these very `keys`. */
  claimsOf(name: string, keys: object): Claims | undefined {
    const signed = this.#byName.get(name);
    const claims: unknown = signed?.keys === keys ? JSON.parse(signed.payload) : undefined;
    return isRecord(claims) ? claims : undefined;
  }

  add(name: string, token: string, keys: object): void {
    const payload = Buffer.from(token.split('.')[1] ?? '', 'base64url');
    // As jose reads it, which passes over a byte order mark.
    this.#byName.set(name, { payload: new TextDecoder().decode(payload), keys });
  }
}
