import type { Router } from '../edge/router.js';
import type { Filter, Phase } from '../filters/filter.js';
import { inRunningOrder } from '../routing/chain.js';
import { describeTarget, isRetryable, type Route } from '../routing/route.js';

/** The fields of Zuul's `/routes/details`. Empty ones are left out. */
interface RouteDetails {
  readonly id: string;
  readonly fullPath: string;
  readonly location: string;
  /** What is left of `fullPath` after `prefix`, the part that is stripped. */
  readonly path: string;
  readonly prefix?: string;
  readonly retryable: boolean;
  readonly sensitiveHeaders?: readonly string[];
  readonly customSensitiveHeaders: boolean;
  readonly prefixStripped: boolean;
}

/** The fields of Zuul's `/filters`, with the name as `class`. */
interface FilterDetails {
  readonly class: string;
  readonly order: number;
  readonly disabled: boolean;
  readonly static: boolean;
}

/** Pattern to target, in the order they are tried. */
export function listRoutes(router: Router): Record<string, string> {
  return Object.fromEntries(keyedRoutes(router).map(([key, route]) => [key, describeTarget(route)]));
}

export function listRouteDetails(router: Router): Record<string, RouteDetails> {
  return Object.fromEntries(keyedRoutes(router).map(([key, route]) => [key, detailsOf(route, router)]));
}

/** Every filter on any route, by phase. */
export function listFilters(router: Router): Partial<Record<Phase, FilterDetails[]>> {
  const routes = [
    { ...router.settings.gateway.automaticRoutes.each, id: '', stripPrefix: true },
    ...router.settings.gateway.routes,
  ];
  const all = [...router.custom, ...routes.flatMap((route) => router.filtersOn(route))];
  const distinct = new Map<string, Filter>(
    all.map((each) => [`${each.phase} ${each.order} ${each.name}`, each]),
  );
  const byPhase: Partial<Record<Phase, FilterDetails[]>> = { error: [], post: [], pre: [], route: [] };
  for (const filter of inRunningOrder([...distinct.values()])) {
    const { name, phase, order = 0 } = filter;
    byPhase[phase]?.push({ class: name, order, disabled: router.isDisabled(filter), static: true });
  }
  return byPhase;
}

/** Routes can share a pattern when they differ in their conditions. Later ones then add their id. */
function keyedRoutes({ table }: Router): [key: string, route: Route][] {
  const keyed = new Map<string, Route>();
  for (const route of table.all()) {
    const earlier = keyed.get(route.pattern);
    if (earlier === undefined) keyed.set(route.pattern, route);
    else if (earlier.conditions.length > 0) keyed.set(`${route.pattern} (${route.id})`, route);
  }
  return [...keyed];
}

function detailsOf(route: Route, { settings: { gateway } }: Router): RouteDetails {
  const { sensitiveHeaders, stripPrefix } = route.settings;
  const own = route.pattern.slice(gateway.prefix.length).split('/');
  const prefix = gateway.prefix + own.slice(0, route.strippedSegments + 1).join('/');
  return {
    id: route.id,
    fullPath: route.pattern,
    location: describeTarget(route),
    path: route.pattern.slice(prefix.length),
    ...(prefix === '' ? {} : { prefix }),
    retryable: isRetryable(route.settings, gateway),
    ...(sensitiveHeaders?.length ? { sensitiveHeaders } : {}),
    customSensitiveHeaders: sensitiveHeaders !== undefined,
    prefixStripped: stripPrefix,
  };
}
