import { z } from 'zod';
import { filePath, headerName, serviceName } from './edge-values.js';
import { duration, durationOrZero, flag, httpUrl, list, secret, text } from './values.js';

export const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'] as const;
// biome-ignore format: one family a line
export const PUBLIC_KEY_ALGORITHMS = [
  'RS256', 'RS384', 'RS512',
  'PS256', 'PS384', 'PS512',
  'ES256', 'ES384', 'ES512',
  'EdDSA', 'Ed25519',
] as const;

/** RFC 7518, section 3.2: an HS256 key is at least as long as the hash. */
const SHORTEST_SECRET_BYTES = 32;

/** RFC 6749's `scope-token`, which also keeps it safe inside `WWW-Authenticate`. */
const scope = z.string().regex(/^[!#-[\]-~]+$/, 'expected a scope, without spaces or quotes');

const claimName = z.string().regex(/^[^\s\p{Cc}]+$/u, 'expected a claim name, without spaces');

/** The header that carries a claim upstream: `x-identity-claim-cognito-groups` for `cognito:groups`. */
export function claimHeader(name: string): string {
  return `x-identity-claim-${name.replace(/[^\w.-]+/g, '-')}`;
}

function haveHeadersOfTheirOwn(names: readonly string[]): boolean {
  return new Set(names.map((name) => claimHeader(name).toLowerCase())).size === new Set(names).size;
}

const tokenShape = {
  issuer: list(text).optional().describe('The `iss` claim must be one of these. Unset, it is not checked.'),
  audience: list(text)
    .optional()
    .describe('The `aud` claim must hold one of these. Unset, tokens meant for other applications pass too.'),
  scopes: list(scope).prefault([]).describe('The token must grant all of these, or the answer is 403.'),
  subjectClaim: claimName
    .optional()
    .describe('The claim that names the user. Unset, or in a token without it: `sub`, else `client_id`.'),
  claims: list(claimName)
    .refine(haveHeadersOfTheirOwn, 'expected claims that differ in more than case, colons and slashes')
    .prefault([])
    .describe('Further claims to send upstream, each as the header `x-identity-claim-NAME`.'),
};

const jwtSchema = z
  .strictObject({
    jwks: httpUrl.optional().describe("Where the issuer's public keys are published. Rotation is followed."),
    key: filePath.optional().describe('A file with a fixed public key or certificate, in PEM.'),
    secret: secret.optional().describe('A fixed shared secret of 32 bytes or more, for the HS algorithms.'),
    algorithms: list(z.enum([...PUBLIC_KEY_ALGORITHMS, ...SECRET_ALGORITHMS]))
      .optional()
      .describe('The only signatures accepted. Unset, those that fit the kind of key. Never `none`.'),
    ...tokenShape,
    requireExpiry: flag.prefault(true).describe('Refuse a token that has no `exp` claim.'),
    clockTolerance: durationOrZero
      .prefault(0)
      .describe("How far the issuer's clock may differ when `exp` and `nbf` are checked."),
  })
  .superRefine(({ jwks, key, secret, algorithms }, context) => {
    const report = (message: string, ...path: string[]): void =>
      context.addIssue({ code: 'custom', message, path });
    if ([jwks, key, secret].filter((source) => source !== undefined).length !== 1) {
      return report('expected exactly one of jwks, key and secret');
    }
    if (secret !== undefined && Buffer.byteLength(secret) < SHORTEST_SECRET_BYTES) {
      report(`expected a secret of ${SHORTEST_SECRET_BYTES} bytes or more`, 'secret');
    }
    const fitting: readonly string[] = secret === undefined ? PUBLIC_KEY_ALGORITHMS : SECRET_ALGORITHMS;
    if (algorithms?.length === 0 || algorithms?.some((algorithm) => !fitting.includes(algorithm))) {
      report(`expected some of ${fitting.join(', ')} for this kind of key`, 'algorithms');
    }
  });

const introspectionSchema = z.strictObject({
  url: httpUrl.describe("The provider's token introspection endpoint (RFC 7662)."),
  clientId: text.describe("The gateway's own client id at the provider."),
  clientSecret: secret.describe("The gateway's own client secret, sent by HTTP Basic."),
  ...tokenShape,
  cacheFor: durationOrZero
    .prefault('30s')
    .describe('How long an answer is reused, and so how long a revoked token may still pass.'),
  outageGrace: durationOrZero
    .prefault('5m')
    .describe(
      'How much longer a token known to be active passes while the provider is down. Never past `exp`.',
    ),
  timeout: duration.prefault('3s').describe('How long the provider may take to answer.'),
});

const apiKeysSchema = z.strictObject({
  header: headerName.prefault('x-api-key').describe('Carries the key. It is removed before forwarding.'),
  keys: z
    .record(z.string(), secret)
    .refine((keys) => !Object.values(keys).includes(''), 'expected no empty key')
    .refine((keys) => new Set(Object.values(keys)).size === Object.keys(keys).length, 'expected no key twice')
    .describe("Each caller's name, which becomes the subject, and its key."),
});

const forwardSchema = z
  .strictObject({
    service: serviceName.optional().describe('The service to ask.'),
    path: z
      .string()
      .regex(/^\/[!-~]*$/, 'expected a path that starts with /')
      .optional()
      .describe('Where to ask that service. By default `/`.'),
    url: httpUrl
      .refine((url) => !/^[^/]*\/\/[^/]*@/.test(url), 'expected a URL with no credentials')
      .optional()
      .describe('A fixed address to ask instead, with its path.'),
    headers: list(headerName)
      .prefault([])
      .describe('Headers of its answer that go to the target. The caller’s own of these names never do.'),
    subjectHeader: headerName
      .optional()
      .describe('The header of its answer that names the user, for limits, splits and `x-identity-subject`.'),
    timeout: duration.prefault('3s').describe('How long it may take to answer.'),
  })
  .refine(
    ({ service, url }) => (service === undefined) !== (url === undefined),
    'expected either service or url',
  )
  .refine(
    ({ path, url }) => path === undefined || url === undefined,
    'expected no path beside url, which has its own',
  );

export const authSchema = z
  .strictObject({
    jwt: jwtSchema.optional().describe('Accept bearer tokens that are signed JWTs.'),
    introspection: introspectionSchema
      .optional()
      .describe(
        'Accept bearer tokens that the provider calls active. Beside `jwt`, only those that are no JWT.',
      ),
    apiKeys: apiKeysSchema.optional().describe('Accept fixed keys.'),
    forward: forwardSchema
      .optional()
      .describe('Ask another service whether each request may pass. Beside the others, after them.'),
  })
  .refine(
    ({ jwt, introspection, apiKeys, forward }) => (jwt ?? introspection ?? apiKeys ?? forward) !== undefined,
    'expected jwt, introspection or apiKeys, or forward',
  );

export type AuthSettings = z.output<typeof authSchema>;
export type JwtSettings = z.output<typeof jwtSchema>;
export type IntrospectionSettings = z.output<typeof introspectionSchema>;
export type ApiKeySettings = z.output<typeof apiKeysSchema>;
export type ForwardAuthSettings = z.output<typeof forwardSchema>;
