import { existsSync } from 'node:fs';
import { systemClock } from '../../core/clock.js';
import { createLogger } from '../../core/log.js';
import type { LoadedSettings } from '../../core/settings/load.js';
import { Edge } from '../edge/index.js';
import { Router } from '../edge/router.js';
import { loadFilters } from '../reload/filter-folder.js';
import type { Explanation, Probe } from './explanation.js';
import { explainRouting } from './routing.js';
import { withSettings } from './settings.js';

/** Explains a request as if `services` were registered. It loads the filters folder and connects to nothing. */
export async function explainOffline(
  loaded: LoadedSettings,
  services: readonly string[],
  probe: Probe,
): Promise<Explanation> {
  const { settings } = loaded;
  const { filters } = settings.gateway;
  const custom = filters && existsSync(filters) ? await loadFilters(filters, systemClock) : [];
  const edge = new Edge({ logger: createLogger('explain', 'silent') });
  try {
    const discovered = services.map((service) => service.toLowerCase());
    const router = new Router(settings, edge, custom, discovered);
    return withSettings(explainRouting(router, probe), settings, loaded);
  } finally {
    edge.close();
  }
}
