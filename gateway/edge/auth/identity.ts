import type { JwtSettings } from '../../../core/settings/schema/auth.js';
import { InvalidTokenError, MissingScopeError } from './errors.js';

export type Claims = Readonly<Record<string, unknown>>;

/** Who is calling, as verified by the route's `auth`. */
export interface Identity {
  readonly method: 'jwt' | 'introspection' | 'api-key' | 'forward';
  /** The token's `subjectClaim` or `sub`, else the client it was issued to; for an API key, its name. */
  readonly subject: string | undefined;
  readonly scopes: readonly string[];
  readonly claims: Claims;
}

declare module '../../filters/filter.js' {
  interface FilterState {
    /** Set by `auth`, or by a filter of your own. Limits and splits by `user` read it. */
    identity: Identity;
  }
}

type TokenPolicy = Pick<JwtSettings, 'issuer' | 'audience' | 'scopes' | 'subjectClaim'>;

/** Holds a genuine token's claims against what a route asks for. */
export function identify(method: Identity['method'], claims: Claims, policy: TokenPolicy): Identity {
  if (policy.issuer && !policy.issuer.some((issuer) => issuer === claims.iss)) {
    throw new InvalidTokenError('The token is from another issuer.');
  }
  const audiences = listOf(claims.aud);
  if (policy.audience && !policy.audience.some((audience) => audiences.includes(audience))) {
    throw new InvalidTokenError('The token is meant for another audience.');
  }
  // RFC 7800: it is only good with proof of a key, so whoever bears it may have stolen it.
  if (claims.cnf !== undefined)
    throw new InvalidTokenError('The token is bound to a key and is no bearer token.');
  const scopes = scopesOf(claims);
  if (!policy.scopes.every((scope) => scopes.includes(scope))) throw new MissingScopeError(policy.scopes);
  const chosen = policy.subjectClaim === undefined ? undefined : claims[policy.subjectClaim];
  const subject = nameIn(chosen) ?? nameIn(claims.sub ?? claims.client_id);
  return { method, subject, scopes, claims };
}

function nameIn(claim: unknown): string | undefined {
  return typeof claim === 'string' || typeof claim === 'number' ? String(claim) : undefined;
}

/** RFC 9068 puts them in `scope`, joined by spaces; some providers use `scp`, or a list. */
function scopesOf({ scope, scp }: Claims): string[] {
  const parts = listOf(scope ?? scp).filter((part) => typeof part === 'string');
  return parts.join(' ').match(/[^ ]+/g) ?? [];
}

function listOf(claim: unknown): readonly unknown[] {
  return Array.isArray(claim) ? claim : [claim];
}
