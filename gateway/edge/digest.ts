import { hash } from 'node:crypto';

/** Stands in for a caller's text as a cache key: 43 characters whatever it was, and safe to store if secret. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url');
}
