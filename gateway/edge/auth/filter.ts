import type { Clock } from '../../../core/clock.js';
import type { NamedFiles } from '../../../core/named-files.js';
import { digest } from '../../../core/secret.js';
import type { ApiKeySettings, AuthSettings, JwtSettings } from '../../../core/settings/schema/auth.js';
import type { Filter, FilterContext } from '../../filters/filter.js';
import { ORDER } from '../common/order.js';
import { takeHeader } from '../common/sent-headers.js';
import { InvalidTokenError, MissingScopeError, ProviderUnavailableError } from './errors.js';
import { forwardAuthFilter } from './forward.js';
import type { Identity } from './identity.js';
import { setIdentityHeaders } from './identity-headers.js';
import { jwtVerifier, type VerifyToken } from './jwt.js';
import type { Providers } from './providers.js';

const REALM = 'realm="waypost"';
const JWT_SYNTAX = /^eyJ[^.]*\.[^.]*\.[^.]*$/;

type Check = (context: FilterContext, credential: string) => unknown;

interface AuthParts {
  readonly providers: Providers;
  readonly clock: Clock;
  readonly files: NamedFiles;
}

export function authFilters(settings: AuthSettings, parts: AuthParts): Filter[] {
  const { jwt, introspection, apiKeys, forward } = settings;
  return [
    ...((jwt ?? introspection ?? apiKeys) ? [credentialFilter(settings, parts)] : []),
    ...(forward ? [forwardAuthFilter(forward)] : []),
  ];
}

/** `auth: { jwt: { jwks: 'https://id.example.com/keys', audience: shop } }`. Refusals follow RFC 6750. */
function credentialFilter(settings: AuthSettings, parts: AuthParts): Filter {
  const { apiKeys } = settings;
  const checkKey = apiKeys && apiKeyCheck(apiKeys);
  const checkToken = tokenCheck(settings, parts.providers, parts.clock, parts.files);
  const challenges = [checkToken && `Bearer ${REALM}`, apiKeys && keyChallenge(apiKeys)].filter(Boolean);
  const wanted = [checkToken && 'a bearer token', apiKeys && `an API key in ${apiKeys.header}`].filter(
    Boolean,
  );
  return {
    name: 'auth',
    phase: 'pre',
    order: ORDER.auth,
    summary: summaryOf(settings),
    run(context) {
      const { headers } = context.request;
      const keys = apiKeys ? headers.getAll(apiKeys.header) : [];
      const authorizations = checkToken ? headers.getAll('authorization') : [];
      // The upstream would take the credential that was not checked for one that was.
      if (keys.length + authorizations.length > 1) {
        return refuseToken(context, 400, 'invalid_request', 'Send one credential, not several.');
      }
      if (keys[0] !== undefined) return checkKey?.(context, keys[0]);
      const [authorization = ''] = authorizations;
      const scheme = /^Bearer +/i.exec(authorization)?.[0];
      if (scheme !== undefined) return checkToken?.(context, authorization.slice(scheme.length));
      const message = `This route needs ${wanted.join(' or ')}.`;
      return context.refuse(401, message, { 'www-authenticate': challenges.join(', ') });
    },
  };
}

function apiKeyCheck(settings: ApiKeySettings): Check {
  // Looked up by digest, so the time taken says nothing about how close a guess was.
  const names = new Map(Object.entries(settings.keys).map(([name, key]) => [digest(key), name]));
  return (context, key) => {
    const subject = names.get(digest(key));
    if (subject === undefined) {
      return context.refuse(401, 'The API key is not known.', { 'www-authenticate': keyChallenge(settings) });
    }
    takeHeader(context.request.headers, settings.header);
    return admit(context, { method: 'api-key', subject, scopes: [], claims: {} }, []);
  };
}

function tokenCheck(
  { jwt, introspection }: AuthSettings,
  providers: Providers,
  clock: Clock,
  files: NamedFiles,
): Check | undefined {
  const checkJwt = jwt && bearerCheck(jwtVerifier(jwt, providers, clock, files), jwt, providers);
  if (introspection === undefined) return checkJwt;
  const introspector = providers.introspector(introspection);
  const checkOpaque = bearerCheck(
    (token) => introspector.verify(token, introspection),
    introspection,
    providers,
  );
  return (context, token) => (checkJwt && JWT_SYNTAX.test(token) ? checkJwt : checkOpaque)(context, token);
}

function bearerCheck(
  verify: VerifyToken,
  { claims, subjectClaim }: Pick<JwtSettings, 'claims' | 'subjectClaim'>,
  providers: Providers,
): Check {
  return (context, token) => {
    try {
      const verdict = verify(token);
      if (!(verdict instanceof Promise)) return admit(context, verdict, claims);
      return verdict.then(
        (identity) => {
          if (subjectClaim === undefined) providers.suggestSubjectClaim(identity.claims);
          admit(context, identity, claims);
        },
        (error: unknown) => refuseFor(error, context),
      );
    } catch (error) {
      return refuseFor(error, context);
    }
  };
}

function refuseFor(error: unknown, context: FilterContext): void {
  if (error instanceof InvalidTokenError) refuseToken(context, 401, 'invalid_token', error.message);
  else if (error instanceof MissingScopeError) {
    refuseToken(context, 403, 'insufficient_scope', error.message, `, scope="${error.needed.join(' ')}"`);
  } else if (error instanceof ProviderUnavailableError) context.refuse(503, error.message);
  else throw error;
}

function admit(context: FilterContext, identity: Identity, claimNames: readonly string[]): void {
  context.state.identity = identity;
  setIdentityHeaders(context.request.headers, identity, claimNames);
}

function refuseToken(context: FilterContext, status: number, code: string, message: string, more = ''): void {
  const challenge = `Bearer ${REALM}, error="${code}", error_description="${message}"${more}`;
  context.refuse(status, message, { 'www-authenticate': challenge });
}

function keyChallenge({ header }: ApiKeySettings): string {
  return `ApiKey ${REALM}, header="${header}"`;
}

function summaryOf({ jwt, introspection, apiKeys }: AuthSettings): string {
  const terms = ({ issuer, audience, scopes }: NonNullable<typeof jwt | typeof introspection>): string =>
    [
      issuer ? ` from ${issuer.join(' or ')}` : '',
      audience ? ` for ${audience.join(' or ')}` : ' for any audience',
      scopes.length > 0 ? ` granting ${scopes.join(' ')}` : '',
    ].join('');
  const accepted = [
    jwt && `a JWT${terms(jwt)}`,
    introspection && `an introspected token${terms(introspection)}`,
    apiKeys && `an API key in ${apiKeys.header}`,
  ];
  return `needs ${accepted.filter(Boolean).join(', or ')}`;
}
