import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { ServicesSettings } from '../../core/settings/schema/services.js';
import { several } from '../../core/settings/schema/values.js';
import type { Filter, RouteInfo, Target } from '../filters/filter.js';
import { PathPattern, type Segments, writtenSegments } from '../http/pattern.js';
import type { RequestFacts } from '../http/readings.js';
import { foldHeaderName } from '../http/spelling.js';
import { NO_VARIABLES, requireKnown, type Variables } from '../http/template.js';
import type { Chain } from './chain.js';
import { type Condition, conditionsOf, groupNamesOf, groupsIn } from './conditions.js';
import { type Guards, guardsOf } from './guards.js';
import type { Requirement } from './pattern-index.js';
import { Rewrite } from './rewrite.js';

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
  /** A route with several patterns is in the table once for each. These are all of them. */
  readonly patterns?: readonly PathPattern[];
  readonly rewrite?: Rewrite | undefined;
  /** The headers that `requestHeaders` sets. */
  readonly ownHeaders?: Readonly<Record<string, string>> | undefined;
  readonly conditions: readonly Condition[];
}

export interface ConfiguredRoute extends Route {
  readonly matcher: PathPattern;
  readonly requirements: readonly Requirement[];
  readonly variableNames: readonly string[];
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
  readonly weights: ReadonlyMap<RouteSettings, Condition>;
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

export function pathsOf(route: RouteSettings): string[] {
  return several(route.path ?? `/${route.id}/**`);
}

/** The service that a route calls; undefined for a `url`, a `forward`, a `redirect` or a mock that always answers. */
export function serviceOf(route: RouteSettings): string | undefined {
  if ((route.url ?? route.forward ?? route.redirect) !== undefined) return undefined;
  const onlyMocks = route.service === undefined && route.mock && route.mock.whenHeader === undefined;
  return onlyMocks ? undefined : (route.service ?? route.id.toLowerCase());
}

export function isRetryable(route: Partial<RouteSettings> | undefined, gateway: GatewaySettings): boolean {
  return route?.retryable ?? (route?.retry !== undefined || gateway.retryable);
}

/** What the pattern and the conditions of a route took from a request that it matched. */
export function variablesOf(
  { matcher, conditions }: Route,
  path: Segments,
  request: RequestFacts,
): Variables {
  if (matcher === undefined) return NO_VARIABLES;
  return new Map([...conditions.flatMap((each) => groupsIn(each, request)), ...matcher.variablesIn(path)]);
}

export function describeTarget({ settings, target, basePath }: Route): string {
  if (settings.redirect) return `redirect:${settings.redirect.to}`;
  if (target.kind === 'service') return serviceOf(settings) ?? 'mock';
  return target.kind === 'url' ? target.origin + basePath : `forward:${basePath || '/'}`;
}

/** One entry of the table for each of a route's patterns. `rankOf` gives the place of the first. */
export function configuredRoutes(
  settings: RouteSettings,
  rankOf: (path: string) => number,
  parts: RouteParts,
): ConfiguredRoute[] {
  const { gateway } = parts;
  const paths = pathsOf(settings);
  const patterns = paths.map((path) => new PathPattern(gateway.prefix + path));
  const conditions = conditionsOf(settings, Boolean(settings.cors ?? gateway.cors));
  const weight = parts.weights.get(settings);
  if (weight !== undefined) conditions.push(weight);
  const variableNames = sharedVariables(patterns, conditions);
  const common = commonParts(settings, parts, variableNames);
  const requirements = conditions.flatMap(({ requirement }) => (requirement ? [requirement] : []));
  const strips = settings.stripPrefix && settings.rewrite === undefined;
  return patterns.map((matcher, at) => ({
    pattern: matcher.text,
    // Not first: V8 would give each route a hidden class of its own, which is slow to make and to read.
    ...common,
    automatic: false,
    rank: rankOf(paths[at] ?? '') + at / (2 * paths.length),
    strippedSegments: strips ? Math.max(matcher.prefixLength - writtenSegments(gateway.prefix).length, 0) : 0,
    matcher,
    patterns,
    conditions,
    requirements,
    variableNames,
    mismatch: (path, request) =>
      matcher.matches(path) ? conditions.find(({ holds }) => !holds(request))?.otherwise : 'the path differs',
  }));
}

/** The variables that a route has whichever of its patterns matches. */
export function sharedVariables(
  patterns: readonly PathPattern[],
  conditions: readonly Condition[],
): string[] {
  const [first = [], ...others] = patterns.map(({ variableNames }) => variableNames);
  const shared = first.filter((name) => others.every((names) => names.includes(name)));
  return [...shared, ...conditions.flatMap(groupNamesOf)];
}

/** The path is taken literally, whatever characters the service's name has. */
export function automaticRoute(
  service: string,
  path: readonly string[],
  rank: number,
  parts: RouteParts,
): Route {
  const settings = {
    ...parts.gateway.automaticRoutes.each,
    id: service,
    service,
    path: `/${path.join('/')}/**`,
    stripPrefix: true,
  };
  return {
    ...commonParts(settings, parts, []),
    pattern: parts.gateway.prefix + settings.path,
    automatic: true,
    conditions: [],
    rank,
    strippedSegments: settings.rewrite === undefined ? path.length : 0,
  };
}

function commonParts(
  settings: RouteSettings,
  { gateway, chainFor, ownFilters, withheld }: RouteParts,
  variableNames: readonly string[],
): Omit<Route, 'pattern' | 'automatic' | 'conditions' | 'rank' | 'strippedSegments'> {
  const { rewrite, redirect, requestHeaders } = settings;
  if (redirect) requireKnown(redirect.to, variableNames);
  return {
    id: settings.id,
    args: settings.args,
    rewrite: rewrite && new Rewrite(several(rewrite), variableNames),
    ownHeaders:
      requestHeaders && Object.fromEntries(several(requestHeaders).flatMap(({ set }) => Object.entries(set))),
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
