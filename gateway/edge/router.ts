import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { Filter } from '../filters/filter.js';
import { type Chain, chainOf } from '../routing/chain.js';
import { destinationOf, UNROUTED } from '../routing/route.js';
import { RouteTable } from '../routing/table.js';
import { changeFilters } from './changes.js';
import { unroutedCorsFilter } from './cors.js';
import { fixedFallbacks } from './fallbacks.js';
import type { Edge } from './index.js';
import { redirectFilter } from './redirect.js';
import { rewriteLocation } from './rewrite-location.js';

/** A route table, and which filters belong on each route: the users' own, and the built-ins that it asks for. */
export class Router {
  readonly settings: Settings;
  readonly table: RouteTable;
  readonly custom: readonly Filter[];
  readonly #edge: Edge;
  /** The filters that some route lists, which then run on no other. */
  readonly #listed: ReadonlySet<string>;

  constructor(settings: Settings, edge: Edge, custom: readonly Filter[], discovered: Iterable<string>) {
    this.settings = settings;
    this.custom = custom;
    this.#edge = edge;
    const { routes, automaticRoutes } = settings.gateway;
    this.#listed = new Set([...routes, automaticRoutes.each].flatMap((route) => route?.filters ?? []));
    // Automatic routes are made on first use. A fault in the filters they inherit must show now.
    this.#chainFor({ ...automaticRoutes.each, id: '', stripPrefix: true });
    const enabled = custom.filter((filter) => !this.isDisabled(filter));
    this.table = new RouteTable(settings, (route) => this.#chainFor(route), enabled);
    for (const service of [...fixedServices(settings), ...discovered]) this.table.automatic.add(service);
  }

  isDisabled({ name, phase }: Filter): boolean {
    const { disabledFilters } = this.settings.gateway;
    return disabledFilters.includes(name) || disabledFilters.includes(`${name}:${phase}`);
  }

  /** Disabled ones included. */
  filtersOn(route: RouteSettings): Filter[] {
    const { gateway } = this.settings;
    if (route === UNROUTED.settings) return gateway.cors ? [unroutedCorsFilter(gateway.cors)] : [];
    const upstreamPrefix = destinationOf(route).basePath + (gateway.stripPrefix ? '' : gateway.prefix);
    return [
      ...this.#edge.filters(gateway, route),
      ...changeFilters(route),
      ...(route.redirect ? [redirectFilter(route.redirect)] : []),
      ...((route.rewriteLocation ?? gateway.rewriteLocation) ? [rewriteLocation(upstreamPrefix)] : []),
      ...this.custom.filter(
        ({ name, routes }) =>
          route.filters?.includes(name) || (routes?.includes(route.id) ?? !this.#listed.has(name)),
      ),
      ...fixedFallbacks(route, gateway),
    ];
  }

  #chainFor(route: RouteSettings): Chain {
    return chainOf(this.filtersOn(route).filter((filter) => !this.isDisabled(filter)));
  }
}

export function fixedServices({ gateway, services }: Settings): string[] {
  if (!gateway.automaticRoutes.fixedServices) return [];
  return Object.entries(services)
    .filter(([name, { servers }]) => name !== 'default' && servers.length > 0)
    .map(([name]) => name);
}
