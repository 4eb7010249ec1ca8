import { hash, timingSafeEqual } from 'node:crypto';

/** Stands in for a text as a key: 43 characters whatever it was, and safe to store if secret. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url');
}

/** Compares in constant time. */
export function sameDigest(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(a), Buffer.from(b));
}

/** Hashing first hides the length too. */
export function sameSecret(offered: string, expected: string): boolean {
  return sameDigest(digest(offered), digest(expected));
}
