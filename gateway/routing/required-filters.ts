import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Filter } from '../filters/filter.js';

/** A filter that a route lists in `filters`. */
interface RequiredFilter {
  readonly name: string;
  readonly path: readonly (string | number)[];
  /** What to say if it is not there. */
  readonly message: string;
}

/** Each name once, at the first route that lists it. A disabled one is waived. */
export function requiredFilters({
  routes,
  automaticRoutes,
  disabledFilters,
}: GatewaySettings): RequiredFilter[] {
  const required = new Map<string, RequiredFilter>();
  const note = (names: readonly string[] = [], owner: string, path: RequiredFilter['path']): void => {
    for (const [at, name] of names.entries()) {
      if (required.has(name) || disabledFilters.includes(name)) continue;
      const message =
        `${owner} needs the filter ${name}, which may be its guard. Supply a JavaScript filter of that name, or ` +
        'waive it in gateway.disabledFilters (in a Spring file, waypost.gateway.disabledFilters).';
      required.set(name, { name, path: ['gateway', ...path, 'filters', at], message });
    }
  };
  for (const [at, { id, filters }] of routes.entries()) note(filters, `Route ${id}`, ['routes', at]);
  note(automaticRoutes.each?.filters, 'Each automatic route', ['automaticRoutes', 'each']);
  return [...required.values()];
}

export function missingFilters(gateway: GatewaySettings, supplied: readonly Filter[]): RequiredFilter[] {
  return requiredFilters(gateway).filter(({ name }) => !supplied.some((filter) => filter.name === name));
}
