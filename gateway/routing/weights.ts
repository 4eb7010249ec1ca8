import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { Condition } from './conditions.js';

/** A condition for each route with a `weight`. One draw for each request and group picks one of its routes. */
export function weightConditions(routes: readonly RouteSettings[]): Map<RouteSettings, Condition> {
  const totals = new Map<string, number>();
  const conditions = new Map<RouteSettings, Condition>();
  for (const route of routes) {
    if (route.weight === undefined) continue;
    const { share, group = String(route.path ?? route.id) } = route.weight;
    const from = totals.get(group) ?? 0;
    totals.set(group, from + share);
    conditions.set(route, {
      needsCircumstances: true,
      holds({ circumstances }) {
        const drawn = (circumstances?.draw(group) ?? 0) * (totals.get(group) ?? 0);
        return drawn >= from && drawn < from + share;
      },
      otherwise: `another route of the group ${group} was drawn`,
    });
  }
  return conditions;
}
