import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { Filter } from '../filters/filter.js';
import { type Chain, chainOf } from '../routing/chain.js';
import { destinationOf } from '../routing/route.js';
import { fixedFallbacks } from './fallbacks.js';
import { headerChanges } from './header-changes.js';
import type { Edge } from './index.js';
import { rewriteLocation } from './rewrite-location.js';

/** Knows which filters belong on which route: the users' own, and the built-ins that its settings ask for. */
export class FilterCatalogue {
  readonly custom: readonly Filter[];
  readonly #gateway: GatewaySettings;
  readonly #edge: Edge;

  constructor(gateway: GatewaySettings, edge: Edge, custom: readonly Filter[]) {
    this.custom = custom;
    this.#gateway = gateway;
    this.#edge = edge;
  }

  isDisabled({ name, phase }: Filter): boolean {
    const { disabledFilters } = this.#gateway;
    return disabledFilters.includes(name) || disabledFilters.includes(`${name}:${phase}`);
  }

  /** Disabled ones included. */
  filtersOn(route: RouteSettings): Filter[] {
    const gateway = this.#gateway;
    const upstreamPrefix = destinationOf(route).basePath + (gateway.stripPrefix ? '' : gateway.prefix);
    return [
      ...this.#edge.filters(gateway, route),
      ...headerChanges(route),
      ...((route.rewriteLocation ?? gateway.rewriteLocation) ? [rewriteLocation(upstreamPrefix)] : []),
      ...this.custom.filter(({ routes }) => routes?.includes(route.id) ?? true),
      ...fixedFallbacks(route, gateway),
    ];
  }

  chainFor(route: RouteSettings): Chain {
    return chainOf(this.filtersOn(route).filter((filter) => !this.isDisabled(filter)));
  }
}
