import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { ServicesSettings } from '../../core/settings/schema/services.js';
import type { Filter, RouteInfo, Target } from '../filters/filter.js';
import { PathPattern, type Segments, writtenSegments } from '../http/pattern.js';
import type { RequestFacts } from '../http/readings.js';
import { foldHeaderName } from '../http/spelling.js';
import type { Chain } from './chain.js';
import { type Condition, conditionsOf } from './conditions.js';
import { type Guards, guardsOf } from './guards.js';
import type { Requirement } from './pattern-index.js';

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
  /** The same, folded, so that no other spelling of one reaches the target. */
  readonly withheldAlike: ReadonlySet<string>;
  readonly guards: Guards;
  readonly chain: Chain;
  /** An automatic route has none: it takes all that follows the part that it strips. */
  readonly matcher?: PathPattern;
  readonly conditions: readonly Condition[];
}

export interface ConfiguredRoute extends Route {
  readonly matcher: PathPattern;
  readonly requirements: readonly Requirement[];
  /** The first condition that the request fails, in words; undefined if it matches. */
  mismatch(path: Segments, request: RequestFacts): string | undefined;
}

export type ChainFor = (route: RouteSettings) => Chain;

type Withheld = Pick<Route, 'withheldHeaders' | 'withheldAlike'>;

/** What every route of a table is made with. */
export interface RouteParts {
  readonly gateway: GatewaySettings;
  readonly chainFor: ChainFor;
  /** For routes with no `sensitiveHeaders` of their own. */
  readonly withheld: Withheld;
  /** The user's filters that run before the call on some routes only, by route id. */
  readonly ownFilters: ReadonlyMap<string, readonly Filter[]>;
}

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
  withheldAlike: new Set(),
  guards: new Map(),
  conditions: [],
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

export function describeTarget({ settings, target, basePath }: Route): string {
  if (target.kind === 'service') return serviceOf(settings) ?? 'mock';
  return target.kind === 'url' ? target.origin + basePath : `forward:${basePath || '/'}`;
}

export function configuredRoute(settings: RouteSettings, rank: number, parts: RouteParts): ConfiguredRoute {
  const { gateway } = parts;
  const matcher = new PathPattern(gateway.prefix + pathOf(settings));
  const prefixLength = matcher.prefixLength - writtenSegments(gateway.prefix).length;
  const conditions = conditionsOf(settings, Boolean(settings.cors ?? gateway.cors));
  return {
    ...commonParts(settings, parts),
    automatic: false,
    rank,
    strippedSegments: settings.stripPrefix ? Math.max(prefixLength, 0) : 0,
    matcher,
    conditions,
    requirements: conditions.flatMap(({ requirement }) => (requirement ? [requirement] : [])),
    mismatch: (path, request) =>
      matcher.matches(path) ? conditions.find(({ holds }) => !holds(request))?.otherwise : 'the path differs',
  };
}

/** The path is taken literally, whatever characters the service's name has. */
export function automaticRoute(
  service: string,
  path: readonly string[],
  rank: number,
  parts: RouteParts,
): Route {
  const settings = { id: service, service, path: `/${path.join('/')}/**`, stripPrefix: true };
  return {
    ...commonParts(settings, parts),
    automatic: true,
    conditions: [],
    rank,
    strippedSegments: path.length,
  };
}

function commonParts(
  settings: RouteSettings,
  { gateway, chainFor, ownFilters, withheld }: RouteParts,
): Omit<Route, 'automatic' | 'conditions' | 'rank' | 'strippedSegments'> {
  return {
    id: settings.id,
    pattern: gateway.prefix + pathOf(settings),
    settings,
    ...destinationOf(settings),
    ...(settings.sensitiveHeaders === undefined ? withheld : withholding(settings.sensitiveHeaders, gateway)),
    guards: guardsOf(settings, gateway, ownFilters.get(settings.id) ?? []),
    chain: chainFor(settings),
  };
}

export function withholding(sensitive: readonly string[], { ignoredHeaders }: GatewaySettings): Withheld {
  const names = [...sensitive, ...ignoredHeaders];
  return { withheldHeaders: new Set(names), withheldAlike: new Set(names.map(foldHeaderName)) };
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
