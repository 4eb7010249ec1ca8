import type { DiscoveryState } from '../../client/discovery/discovery.js';
import type { Router } from '../edge/router.js';
import type { Probe, Refused, Routed } from './explanation.js';
import { listFilters, listRouteDetails, listRoutes } from './listings.js';
import { explainRouting } from './routing.js';

/** What the admin listener asks a process that serves requests. All is plain data, as that may be a worker. */
export interface Inspector {
  routes(): Promise<ReturnType<typeof listRoutes>>;
  routeDetails(): Promise<ReturnType<typeof listRouteDetails>>;
  filters(): Promise<ReturnType<typeof listFilters>>;
  explain(probe: Probe): Promise<Routed | Refused>;
  /** Null when discovery is turned off. */
  discovery(): Promise<DiscoveryState | null>;
}

export function inspector(router: () => Router, discovery: () => DiscoveryState | null): Inspector {
  return {
    routes: async () => listRoutes(router()),
    routeDetails: async () => listRouteDetails(router()),
    filters: async () => listFilters(router()),
    explain: async (probe) => explainRouting(router(), probe),
    discovery: async () => discovery(),
  };
}
