import { isDeepStrictEqual } from 'node:util';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { ValueChanges } from '../../core/settings/schema/route-changes.js';
import { several } from '../../core/settings/schema/values.js';
import type { Filter } from '../filters/filter.js';

/** All that stands between a caller and a route's target, own or inherited, by the name of its setting. */
export type Guards = ReadonlyMap<string, unknown>;

/** `filters` are the user's own that name this route, as any of them may be a guard. */
export function guardsOf(route: RouteSettings, gateway: GatewaySettings, filters: readonly Filter[]): Guards {
  const { auth = gateway.auth, allow = gateway.allow, maxBodySize = gateway.maxBodySize } = route;
  const { rateLimit = gateway.rateLimit, mock = gateway.mock, deny } = route;
  const guards = new Map<string, unknown>();
  if (auth) guards.set('auth', auth);
  if (allow) guards.set('allow', allow);
  // The gateway's own list holds on every route.
  if (deny?.length) guards.set('deny', deny);
  // Equal limits on two routes are still two counts.
  if (rateLimit && rateLimit.length > 0) guards.set('rateLimit', route.rateLimit ? route.id : rateLimit);
  if (typeof maxBodySize === 'number') guards.set('maxBodySize', maxBodySize);
  if (mock && mock.status >= 400 && mock.whenHeader === undefined) guards.set('mock', true);
  for (const key of ['requestHeaders', 'requestQuery'] as const) {
    const steps = several<ValueChanges>(route[key]);
    for (const name of steps.flatMap(overruled)) guards.set(`${key} for ${name}`, changesTo(name, steps));
  }
  const listed = route.filters?.filter((name) => !gateway.disabledFilters.includes(name)) ?? [];
  for (const { name } of filters) guards.set(`the filter ${name}`, true);
  for (const name of listed) guards.set(`the filter ${name}`, route.args?.[name] ?? true);
  return guards;
}

/** What is only added keeps nothing of the caller's from the target. */
function overruled({ set, remove, replace }: ValueChanges): string[] {
  return [...remove, ...Object.keys({ ...set, ...replace })];
}

function changesTo(name: string, steps: readonly ValueChanges[]): unknown[] {
  return steps
    .map(({ remove, copy, set, add, default: missing, replace, dedupe }) => [
      remove.includes(name) || undefined,
      ...[copy, set, add, missing, replace, dedupe].map((values) => values?.[name]),
    ])
    .filter((changes) => changes.some((change) => change !== undefined));
}

/** The name of a guard that `wanted` has and `present` has not, or has in another form than a smaller size. */
export function missingGuard(wanted: Guards, present: Guards): string | undefined {
  for (const [name, value] of wanted) {
    const own = present.get(name);
    const isStricter = typeof own === 'number' && typeof value === 'number' && own < value;
    if (own !== value && !isStricter && !isDeepStrictEqual(own, value)) return name;
  }
  return undefined;
}
