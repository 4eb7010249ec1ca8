import { existsSync } from 'node:fs';
import { systemClock } from '../../core/clock.js';
import { createLogger } from '../../core/log.js';
import type { LoadedSettings } from '../../core/settings/load.js';
import { Edge } from '../edge/index.js';
import { Router } from '../edge/router.js';
import type { Filter } from '../filters/filter.js';
import { loadFilters } from '../reload/filter-folder.js';
import { missingFilters } from '../routing/required-filters.js';
import type { Explanation, Probe } from './explanation.js';
import { locateMissingFilters } from './review.js';
import { explainRouting } from './routing.js';
import { withSettings } from './settings.js';

/** Explains a request as if `services` were registered. It loads the filters folder and connects to nothing. */
export async function explainOffline(
  loaded: LoadedSettings,
  services: readonly string[],
  probe: Probe,
): Promise<Explanation> {
  const { settings } = loaded;
  const custom = await ownFilters(loaded);
  const edge = new Edge({ logger: createLogger('explain', 'silent') });
  try {
    const discovered = services.map((service) => service.toLowerCase());
    const router = new Router(settings, edge, custom, discovered);
    return withSettings(explainRouting(router, probe), settings, loaded);
  } finally {
    edge.close();
  }
}

/** Throws, as a start would, if a route lists a filter that the filters folder does not have. */
export async function requireListedFilters(loaded: LoadedSettings): Promise<void> {
  const missing = missingFilters(loaded.settings.gateway, await ownFilters(loaded));
  if (missing.length > 0) throw locateMissingFilters(missing.map(({ message }) => message).join(), loaded);
}

async function ownFilters({ settings }: LoadedSettings): Promise<readonly Filter[]> {
  const { filters } = settings.gateway;
  return filters && existsSync(filters) ? await loadFilters(filters, systemClock) : [];
}
