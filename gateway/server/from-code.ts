import { type ClientServiceOptions, readClientOptions } from '../../client/dispatcher/options.js';
import { SettingsError } from '../../core/errors.js';
import { createLogger, type Logger } from '../../core/log.js';
import type { LoadedSettings } from '../../core/settings/load.js';
import { parseOptions } from '../../core/settings/options.js';
import type { RegistryOption } from '../../core/settings/schema/discovery.js';
import { type GatewayKeys, gatewaySchema } from '../../core/settings/schema/gateway.js';
import { type SettingsOptions, settingsSchema } from '../../core/settings/schema/index.js';
import type { Filter } from '../filters/filter.js';
import type { RouteSource } from '../reload/route-source.js';
import { type Gateway, type GatewayCode, launchGateway } from './gateway.js';

/** The keys of a settings file's `gateway` section, with the other sections and the code beside them. */
export interface GatewayOptions
  extends Omit<GatewayKeys, 'filters' | 'routeSource'>,
    Pick<SettingsOptions, 'instance' | 'tracing'>,
    Pick<GatewayCode, 'local' | 'clock' | 'random'> {
  /** One URL, several, or connection settings. By default, http://127.0.0.1:8761. */
  registry?: RegistryOption;
  /** Settings by service name. Each inherits from `default`, and its `rule` may be a function. */
  services?: Readonly<Record<string, Omit<ClientServiceOptions, 'fallback'>>>;
  /** Filters, or the folder that holds them. */
  filters?: readonly Filter[] | string;
  /** A route source, or the module whose default export is one. */
  routeSource?: RouteSource | string;
  logger?: Logger;
}

const CALLER = 'startGateway';

/**
 * Starts a gateway in this process.
 *
 * @example
 * const gateway = await startGateway({ port: 8080, routes: { shop: { service: 'orders' } } });
 */
export async function startGateway(options: GatewayOptions = {}): Promise<Gateway> {
  const { registry, services, instance, tracing, ...own } = options;
  const { filters, routeSource, local, logger, clock, random, ...keys } = own;
  const calls = readClientOptions({ registry, services, logger, clock, random }, CALLER);
  if (Object.keys(calls.services).some(calls.fallbackFor))
    throw new SettingsError(
      `${CALLER}: services: expected no fallback; use fallbacks, or a fallback() filter`,
    );
  const gateway = parseOptions(CALLER, gatewaySchema, {
    ...keys,
    filters: typeof filters === 'string' ? filters : undefined,
    routeSource: typeof routeSource === 'string' ? routeSource : undefined,
  });
  if (gateway.workers > 1)
    throw new SettingsError(`${CALLER}: workers: expected 1; only the command starts workers`);
  const settings = {
    ...parseOptions(CALLER, settingsSchema, { registry: calls.registry, instance, tracing }),
    services: calls.services,
    gateway,
  };
  const load = async (): Promise<LoadedSettings> => ({
    settings,
    dialect: 'native',
    warnings: [],
    files: [],
    originOf: () => ({ kind: 'default', note: 'options or default' }),
  });
  return launchGateway(load, {
    logger: logger ?? createLogger('gateway'),
    filters: typeof filters === 'string' ? undefined : filters,
    routeSource: typeof routeSource === 'string' ? undefined : routeSource,
    ruleFor: calls.ruleFor,
    local,
    clock,
    random,
  });
}
