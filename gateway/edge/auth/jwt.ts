import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import type { JWTVerifyGetKey, JWTVerifyOptions } from 'jose';
import type { Clock } from '../../../core/clock.js';
import { codeOf, messageOf, SettingsError } from '../../../core/errors.js';
import { contentOf, type NamedFiles } from '../../../core/named-files.js';
import {
  type JwtSettings,
  PUBLIC_KEY_ALGORITHMS,
  SECRET_ALGORITHMS,
} from '../../../core/settings/schema/auth.js';
import { InvalidTokenError, ProviderUnavailableError } from './errors.js';
import { type Claims, type Identity, identify } from './identity.js';
import { loadJose } from './jose.js';
import type { Providers } from './providers.js';

const REASONS = new Map([
  ['ERR_JWT_EXPIRED', 'The token has expired.'],
  ['ERR_JWT_CLAIM_VALIDATION_FAILED', 'The token is not valid yet, or has no expiry.'],
  ['ERR_JOSE_ALG_NOT_ALLOWED', 'The token is not signed with an accepted algorithm.'],
  ['ERR_JWKS_NO_MATCHING_KEY', 'The token is signed with an unknown key.'],
  ['ERR_JWS_SIGNATURE_VERIFICATION_FAILED', 'The signature of the token is wrong.'],
]);

export type VerifyToken = (token: string) => Promise<Identity>;

export function jwtVerifier(
  settings: JwtSettings,
  providers: Providers,
  clock: Clock,
  files: NamedFiles,
): VerifyToken {
  // Not left to the first token: Node would remember an import that failed for want of descriptors.
  loadJose().catch(() => undefined);
  const findKey = keyFinder(settings, providers, files);
  const options: JWTVerifyOptions = {
    algorithms: settings.algorithms ?? [...(settings.secret ? SECRET_ALGORITHMS : PUBLIC_KEY_ALGORITHMS)],
    requiredClaims: settings.requireExpiry ? ['exp'] : [],
    clockTolerance: settings.clockTolerance / 1000,
  };
  return async (token) => {
    const now = new Date(clock.wallMs());
    const claims = await verify(token, findKey, { ...options, currentDate: now }).catch((error: unknown) => {
      if (error instanceof ProviderUnavailableError) throw error;
      throw new InvalidTokenError(REASONS.get(codeOf(error) ?? '') ?? 'The token is malformed.');
    });
    return identify('jwt', claims, settings);
  };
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

function keyFinder(
  { jwks, key, secret = '' }: JwtSettings,
  providers: Providers,
  files: NamedFiles,
): JWTVerifyGetKey {
  if (jwks !== undefined) {
    const published = providers.keySet(jwks);
    return (header) => published.keyFor(header);
  }
  const fixed = key === undefined ? createSecretKey(secret, 'utf8') : readPublicKey(key, files);
  return () => fixed;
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
