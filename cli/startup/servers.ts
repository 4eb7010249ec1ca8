// Starts the registry and the gateway for the commands. Each loads its code only when asked for.
import { createLogger, type Logger } from '../../core/log.js';
import {
  type LoadedSettings,
  type LoadOptions,
  loadSettings,
  settingsLoader,
} from '../../core/settings/load.js';
import type { Gateway } from '../../gateway/gateway.js';
import type { RunningRegistry } from '../../registry/index.js';
import { type PairFlags, settingsSources } from './options.js';
import type { Keep } from './serve.js';

export async function runRegistry({ settings }: LoadedSettings, keep: Keep): Promise<RunningRegistry> {
  const { startRegistry } = await import('../../registry/index.js');
  const logger = createLogger('registry', settings.log.level);
  const registry = keep(await startRegistry({ ...settings.registry, logger }));
  logger.info(`Listening on ${registry.url}`);
  return registry;
}

export async function runGateway(sources: LoadOptions, logger: Logger, keep: Keep): Promise<Gateway> {
  const { launchGateway } = await import('../../gateway/gateway.js');
  const { logStrayRejections } = await import('../../gateway/reload/user-code.js');
  logStrayRejections(logger);
  const gateway = keep(await launchGateway(settingsLoader(sources), { logger }));
  // The gateway logs a reload that fails, and keeps its old settings.
  process.on('SIGHUP', () => void gateway.reload().catch(() => undefined));
  logger.info(`Listening on ${gateway.url}${gateway.adminUrl ? `, admin on ${gateway.adminUrl}` : ''}`);
  return gateway;
}

/** Reads the settings once, for what must be known before a server starts. */
export async function prepare(
  name: string,
  sources: LoadOptions,
): Promise<LoadedSettings & { logger: Logger }> {
  const loaded = await loadSettings(sources);
  return { ...loaded, logger: createLogger(name, loaded.settings.log.level) };
}

/** `gateway` holds settings beyond the flags. `url` is known once the registry listens. */
export function pairSources(flags: PairFlags, gateway: object = {}, url?: string): LoadOptions {
  const { host, port } = flags;
  return settingsSources('gateway', flags, {
    gateway: { ...gateway, host, port, admin: { port: flags.adminPort } },
    registry: { host, port: flags.registryPort, url },
  });
}

export interface Pair {
  readonly registry: RunningRegistry;
  readonly gateway: Gateway;
}

/** A registry, and a gateway that follows it. */
export async function runPair(
  flags: PairFlags,
  loaded: LoadedSettings & { logger: Logger },
  keep: Keep,
  gatewaySettings?: object,
): Promise<Pair> {
  const registry = await runRegistry(loaded, keep);
  const gateway = await runGateway(pairSources(flags, gatewaySettings, registry.url), loaded.logger, keep);
  return { registry, gateway };
}
