import type { Settings } from '../../core/settings/schema/index.js';
import type { Filter } from '../filters/filter.js';
import { RouteTable } from '../routing/table.js';
import { FilterCatalogue } from './catalogue.js';
import type { Edge } from './index.js';

/** A route table with its filters. A running gateway and `explain` both get theirs from `buildRouter`. */
export interface Router {
  readonly settings: Settings;
  readonly table: RouteTable;
  readonly filters: FilterCatalogue;
}

export function buildRouter(
  settings: Settings,
  edge: Edge,
  custom: readonly Filter[],
  discovered: Iterable<string>,
): Router {
  const filters = new FilterCatalogue(settings.gateway, edge, custom);
  // Automatic routes are made on first use. A fault in the filters they inherit must show now.
  filters.chainFor({ id: '', stripPrefix: true });
  const table = new RouteTable(settings, (route) => filters.chainFor(route));
  for (const service of [...fixedServices(settings), ...discovered]) table.automatic.add(service);
  return { settings, table, filters };
}

export function fixedServices({ gateway, services }: Settings): string[] {
  if (!gateway.automaticRoutes.fixedServices) return [];
  return Object.entries(services)
    .filter(([name, { servers }]) => name !== 'default' && servers.length > 0)
    .map(([name]) => name);
}
