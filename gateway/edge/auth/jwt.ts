import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import type { JWTVerifyGetKey, JWTVerifyOptions } from 'jose';
import type { Clock } from '../../../core/clock.js';
import { codeOf, messageOf, SettingsError } from '../../../core/errors.js';
import { contentOf, type NamedFiles } from '../../../core/named-files.js';
import { digest } from '../../../core/secret.js';
import {
  type JwtSettings,
  PUBLIC_KEY_ALGORITHMS,
  SECRET_ALGORITHMS,
} from '../../../core/settings/schema/auth.js';
import { checkTokenSyntax, InvalidTokenError, ProviderUnavailableError } from './errors.js';
import { type Claims, type Identity, identify } from './identity.js';
import { loadJose } from './jose.js';
import { KnownToken } from './known-tokens.js';
import type { Providers } from './providers.js';

const REASONS = new Map([
  ['ERR_JWT_EXPIRED', 'The token has expired.'],
  ['ERR_JWT_CLAIM_VALIDATION_FAILED', 'The token is not valid yet, or has no expiry.'],
  ['ERR_JOSE_ALG_NOT_ALLOWED', 'The token is not signed with an accepted algorithm.'],
  ['ERR_JWKS_NO_MATCHING_KEY', 'The token is signed with an unknown key.'],
  ['ERR_JWS_SIGNATURE_VERIFICATION_FAILED', 'The signature of the token is wrong.'],
]);

/** A token that is known already is judged without a promise, so this may throw as well as reject. */
export type VerifyToken = (token: string) => Identity | Promise<Identity>;

interface Keys {
  readonly find: JWTVerifyGetKey;
  current(): object | undefined;
}

/** Each has its own part of the cache, so a verdict serves neither other rules nor those of a later reload. */
let verifiers = 0;

export function jwtVerifier(
  settings: JwtSettings,
  providers: Providers,
  clock: Clock,
  files: NamedFiles,
): VerifyToken {
  // Not left to the first token: Node would remember an import that failed for want of descriptors.
  loadJose().catch(() => undefined);
  const keys = keysOf(settings, providers, files);
  const toleranceSeconds = settings.clockTolerance / 1000;
  const options: JWTVerifyOptions = {
    algorithms: settings.algorithms ?? [...(settings.secret ? SECRET_ALGORITHMS : PUBLIC_KEY_ALGORITHMS)],
    requiredClaims: settings.requireExpiry ? ['exp'] : [],
    clockTolerance: toleranceSeconds,
  };
  const verifier = verifiers++;
  return (token) => {
    const wallMs = clock.wallMs();
    const name = digest(`${verifier} ${token}`);
    const inUse = keys.current();
    const known = providers.tokens.get(name);
    if (known !== undefined && known.keys === inUse && known.isInTime(wallMs, toleranceSeconds))
      return known.identity();
    checkTokenSyntax(token);
    return verify(token, keys.find, { ...options, currentDate: new Date(wallMs) }).then((claims) => {
      const identity = identify('jwt', claims, settings);
      if (inUse !== undefined) providers.tokens.set(name, new KnownToken(token, identity, inUse));
      return identity;
    }, refuse);
  };
}

function refuse(error: unknown): never {
  if (error instanceof ProviderUnavailableError) throw error;
  throw new InvalidTokenError(REASONS.get(codeOf(error) ?? '') ?? 'The token is malformed.');
}

async function verify(token: string, findKey: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<Claims> {
  const { jwtVerify, errors } = await loadJose();
  try {
    return (await jwtVerify(token, findKey, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // A provider that names no keys has two candidates while it rotates.
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function keysOf({ jwks, key, secret = '' }: JwtSettings, providers: Providers, files: NamedFiles): Keys {
  if (jwks !== undefined) {
    const published = providers.keySet(jwks);
    return { find: (header) => published.keyFor(header), current: () => published.current() };
  }
  const fixed = key === undefined ? createSecretKey(secret, 'utf8') : readPublicKey(key, files);
  return { find: () => fixed, current: () => fixed };
}

function readPublicKey(file: string, files: NamedFiles): KeyObject {
  try {
    return createPublicKey(contentOf(file, files));
  } catch (error) {
    throw new SettingsError(`auth.jwt.key: no PEM public key in ${file}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}
