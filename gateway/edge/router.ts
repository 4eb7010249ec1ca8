import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { Filter } from '../filters/filter.js';
import { type Chain, chainOf } from '../routing/chain.js';
import { destinationOf, UNROUTED } from '../routing/route.js';
import { RouteTable } from '../routing/table.js';
import { unroutedCorsFilter } from './cors.js';
import { fixedFallbacks } from './fallbacks.js';
import { headerChanges } from './header-changes.js';
import type { Edge } from './index.js';
import { rewriteLocation } from './rewrite-location.js';

/** A route table, and which filters belong on each route: the users' own, and the built-ins that it asks for. */
export class Router {
  readonly settings: Settings;
  readonly table: RouteTable;
  readonly custom: readonly Filter[];
  readonly #edge: Edge;

  constructor(settings: Settings, edge: Edge, custom: readonly Filter[], discovered: Iterable<string>) {
    this.settings = settings;
    this.custom = custom;
    this.#edge = edge;
    // Automatic routes are made on first use. A fault in the filters they inherit must show now.
    this.#chainFor({ id: '', stripPrefix: true });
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
      ...headerChanges(route),
      ...((route.rewriteLocation ?? gateway.rewriteLocation) ? [rewriteLocation(upstreamPrefix)] : []),
      ...this.custom.filter(({ routes }) => routes?.includes(route.id) ?? true),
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
