import type { IncomingHttpHeaders } from 'node:http';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { ServicesSettings } from '../../core/settings/schema/services.js';
import { wildcard } from '../../core/wildcard.js';
import type { RouteInfo, Target } from '../filters/filter.js';
import { PathPattern, type Segments, segmentsOf } from '../http/pattern.js';
import type { Chain } from './chain.js';

export interface Route extends RouteInfo {
  readonly settings: RouteSettings;
  readonly automatic: boolean;
  /** Its place in the table; lower is tried first. */
  readonly rank: number;
  readonly target: Target;
  /** Goes before the forwarded path: the path of a `url` or of `forward`. */
  readonly basePath: string;
  /** How many segments are removed after the global prefix. */
  readonly strippedSegments: number;
  /** Lower-case names of the headers that are removed in both directions. */
  readonly withheldHeaders: ReadonlySet<string>;
  readonly chain: Chain;
}

/** What a route's conditions look at, besides the path. */
export interface RequestFacts {
  readonly method?: string | undefined;
  readonly headers: IncomingHttpHeaders;
}

export interface ConfiguredRoute extends Route {
  readonly matcher: PathPattern;
  /** The first condition that the request fails, in words; undefined if it matches. */
  mismatch(path: Segments, request: RequestFacts): string | undefined;
}

export type ChainFor = (route: RouteSettings) => Chain;

export const CATCH_ALL = '/**';

/** The route id of a request that matched no route. */
export const NO_ROUTE = '(none)';

/** Stands in until a request has a route, and for good if it matches none. */
export const UNROUTED: Route = {
  id: NO_ROUTE,
  pattern: '',
  settings: { id: NO_ROUTE, stripPrefix: false },
  automatic: false,
  rank: Number.POSITIVE_INFINITY,
  target: { kind: 'local' },
  basePath: '',
  strippedSegments: 0,
  withheldHeaders: new Set(),
  chain: { before: [], post: [], error: [] },
};

/** What a call is called in messages and metrics: its service, or for any other target the route's id. */
export function callName(route: RouteInfo, target: Target): string {
  return (target.kind === 'service' ? target.service : route.id).toLowerCase();
}

/** The entry of `services` that governs a call. A URL may have one under its origin. */
export function servicesKey(services: ServicesSettings, route: RouteInfo, target: Target): string {
  return target.kind === 'url' && Object.hasOwn(services, target.origin)
    ? target.origin
    : callName(route, target);
}

export function pathOf(route: RouteSettings): string {
  return route.path ?? `/${route.id}/**`;
}

/** The service that a route calls; undefined for a `url`, a `forward` or a mock that always answers. */
export function serviceOf(route: RouteSettings): string | undefined {
  if (route.url !== undefined || route.forward !== undefined) return undefined;
  const onlyMocks = route.service === undefined && route.mock && route.mock.whenHeader === undefined;
  return onlyMocks ? undefined : (route.service ?? route.id.toLowerCase());
}

/** Whether a route keeps out some callers by its own settings. */
export function isGuarded({ auth, allow, deny, rateLimit }: RouteSettings): boolean {
  return Boolean(auth || allow || deny?.length || rateLimit);
}

export function describeTarget({ settings, target, basePath }: Route): string {
  if (target.kind === 'service') return serviceOf(settings) ?? 'mock';
  return target.kind === 'url' ? target.origin + basePath : `forward:${basePath || '/'}`;
}

export function configuredRoute(
  settings: RouteSettings,
  rank: number,
  gateway: GatewaySettings,
  chainFor: ChainFor,
): ConfiguredRoute {
  const matcher = new PathPattern(gateway.prefix + pathOf(settings));
  const prefixLength = matcher.prefixLength - segmentsOf(gateway.prefix).segments.length;
  const conditions = conditionsOf(settings, Boolean(settings.cors ?? gateway.cors));
  return {
    ...commonParts(settings, gateway, chainFor),
    automatic: false,
    rank,
    strippedSegments: settings.stripPrefix ? Math.max(prefixLength, 0) : 0,
    matcher,
    mismatch: (path, request) =>
      matcher.matches(path) ? conditions.find(({ holds }) => !holds(request))?.otherwise : 'the path differs',
  };
}

/** The path is taken literally, whatever characters the service's name has. */
export function automaticRoute(
  service: string,
  path: readonly string[],
  rank: number,
  gateway: GatewaySettings,
  chainFor: ChainFor,
): Route {
  const settings = { id: service, service, path: `/${path.join('/')}/**`, stripPrefix: true };
  return {
    ...commonParts(settings, gateway, chainFor),
    automatic: true,
    rank,
    strippedSegments: path.length,
  };
}

function commonParts(
  settings: RouteSettings,
  gateway: GatewaySettings,
  chainFor: ChainFor,
): Omit<Route, 'automatic' | 'rank' | 'strippedSegments'> {
  const sensitive = settings.sensitiveHeaders ?? gateway.sensitiveHeaders;
  return {
    id: settings.id,
    pattern: gateway.prefix + pathOf(settings),
    settings,
    ...destinationOf(settings),
    withheldHeaders: new Set([...sensitive, ...gateway.ignoredHeaders]),
    chain: chainFor(settings),
  };
}

/** Targets are frozen because every request on the route shares them: a filter assigns a new one. */
export function destinationOf({
  id,
  service,
  url,
  forward,
}: RouteSettings): Pick<Route, 'target' | 'basePath'> {
  if (url !== undefined) {
    const { origin, pathname } = new URL(url);
    const basePath = pathname.replace(/\/+/g, '/').replace(/\/$/, '');
    return { target: Object.freeze({ kind: 'url', origin }), basePath };
  }
  if (forward !== undefined) return { target: Object.freeze({ kind: 'local' }), basePath: forward };
  return { target: Object.freeze({ kind: 'service', service: service ?? id.toLowerCase() }), basePath: '' };
}

interface Condition {
  readonly holds: (request: RequestFacts) => boolean;
  readonly otherwise: string;
}

function conditionsOf(
  { methods, hosts, headers = {} }: RouteSettings,
  answersPreflights: boolean,
): Condition[] {
  const conditions: Condition[] = [];
  if (methods !== undefined) {
    // Servers answer HEAD with their GET handler, so a guard on GET has to cover it.
    const allowed = new Set(methods.includes('GET') ? [...methods, 'HEAD'] : methods);
    conditions.push({
      holds: (request) =>
        allowed.has((answersPreflights && preflightMethod(request)) || (request.method ?? '')),
      otherwise: `the method is not ${methods.join(' or ')}`,
    });
  }
  if (hosts !== undefined) {
    const tests = hosts.map((pattern) => wildcard(pattern));
    conditions.push({
      holds: (request) => tests.some((test) => test(hostName(request.headers.host ?? ''))),
      otherwise: `the host is not ${hosts.join(' or ')}`,
    });
  }
  for (const [name, expected] of Object.entries(headers)) {
    const test = wildcard(expected);
    conditions.push({
      holds: (request) => Object.hasOwn(request.headers, name) && test(String(request.headers[name])),
      otherwise: `the header ${name} is missing or differs`,
    });
  }
  return conditions;
}

/** The method that a browser's CORS preflight asks about. */
function preflightMethod({ method, headers }: RequestFacts): string | undefined {
  return method === 'OPTIONS' && headers.origin ? headers['access-control-request-method'] : undefined;
}

/** `Example.com.:8080` and `example.com` are one host. */
function hostName(authority: string): string {
  return authority.toLowerCase().replace(/\.?(:\d*)?$/, '');
}
