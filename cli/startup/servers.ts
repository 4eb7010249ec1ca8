// Starts the servers for the commands. Each loads its code only when asked for.
import { existsSync } from 'node:fs';
import { createLogger, type Logger } from '../../core/log.js';
import {
  type LoadedSettings,
  type LoadOptions,
  type SettingsLoader,
  settingsLoader,
} from '../../core/settings/load.js';
import { fingerprint } from '../../gateway/reload/file-watch.js';
import type { Gateway } from '../../gateway/server/gateway.js';
import type { RunningRegistry } from '../../registry/index.js';
import { followDeclaredServices } from './declared-services.js';
import { announceHealth } from './health-file.js';
import { type PairFlags, settingsSources } from './options.js';
import type { Keep } from './serve.js';

interface Prepared extends LoadedSettings {
  readonly logger: Logger;
  /** Gives these settings the first time, unless their files have changed, and otherwise reads them anew. */
  readonly load: SettingsLoader;
  /** Always reads them anew. */
  readonly reload: SettingsLoader;
  /** The fingerprint of their files when they were first read. */
  readonly print: string;
}

const LIKELY_FILES = ['waypost.yml', 'waypost.yaml', 'waypost.json'];

/** Reads the settings, once for the whole start. */
export async function prepare(name: string, sources: LoadOptions): Promise<Prepared> {
  const reload = settingsLoader(sources);
  const loaded = await reload();
  const print = await fingerprint(loaded.files);
  const unusedPrint = [print];
  // Nothing watches the files yet, so an edit made while the server's code loads would be missed for good.
  const load: SettingsLoader = async () =>
    unusedPrint.pop() === (await fingerprint(loaded.files)) ? loaded : reload();
  const logger = createLogger(name, loaded.settings.log.level);
  const unread = sources.file === undefined ? LIKELY_FILES.find((file) => existsSync(file)) : undefined;
  if (unread !== undefined) logger.warn(`${unread} is not read. To use it, add --config ${unread}`);
  return { ...loaded, logger, load, reload, print };
}

export async function runRegistry(prepared: Prepared, keep: Keep): Promise<RunningRegistry> {
  const { settings } = prepared;
  const { startRegistry } = await import('../../registry/index.js');
  const logger = createLogger('registry', settings.log.level);
  const registry = keep(await startRegistry({ ...settings.registry, logger }));
  const stopFollowing = followDeclaredServices(registry, prepared, logger);
  keep({ close: async () => stopFollowing() });
  announceHealth(registry.url, '/health', logger);
  const dns = registry.dnsPort === undefined ? '' : ` and for DNS on port ${registry.dnsPort}`;
  logger.info(`Listening on ${registry.url}${dns}`);
  return registry;
}

type StartGateway = (load: SettingsLoader, logger: Logger) => Promise<Gateway>;

/** What a gateway and a sidecar share: users' code may leave a rejection, and SIGHUP reloads. */
async function runReloadable(start: StartGateway, { load, logger }: Prepared, keep: Keep): Promise<Gateway> {
  const { logStrayRejections } = await import('../../gateway/reload/user-code.js');
  logStrayRejections(logger);
  const gateway = keep(await start(load, logger));
  // The gateway logs a reload that fails, and keeps its old settings.
  process.on('SIGHUP', () => void gateway.reload().catch(() => undefined));
  return gateway;
}

export async function runGateway(prepared: Prepared, keep: Keep): Promise<Gateway> {
  const { launchGateway } = await import('../../gateway/server/gateway.js');
  const gateway = await runReloadable((load, logger) => launchGateway(load, { logger }), prepared, keep);
  const healthPath = gateway.adminUrl ? '/health' : prepared.settings.gateway.healthPath;
  announceHealth(gateway.adminUrl ?? gateway.url, healthPath, prepared.logger);
  prepared.logger.info(
    `Listening on ${gateway.url}${gateway.adminUrl ? `, admin on ${gateway.adminUrl}` : ''}`,
  );
  return gateway;
}

export async function runSidecar(prepared: Prepared, keep: Keep): Promise<void> {
  const { startSidecar } = await import('../../gateway/sidecar/sidecar.js');
  const { url } = await runReloadable(
    (load, logger) => startSidecar(prepared.settings, load, logger),
    prepared,
    keep,
  );
  announceHealth(url, undefined, prepared.logger);
  prepared.logger.info({ url }, `The sidecar is listening. The program calls others at ${url}/<service>/`);
}

/** `gateway` holds settings beyond the flags. */
export function pairSources(flags: PairFlags, gateway: object = {}): LoadOptions {
  const { host, port } = flags;
  return settingsSources('gateway', flags, {
    gateway: { ...gateway, host, port, admin: { port: flags.adminPort } },
    registry: { host, port: flags.registryPort, dataDir: flags.dataDir },
  });
}

export interface RunningPair {
  readonly registry: RunningRegistry;
  readonly gateway: Gateway;
}

/** A registry, and a gateway that follows it. */
export async function runPair(prepared: Prepared, keep: Keep): Promise<RunningPair> {
  const registry = await runRegistry(prepared, keep);
  const load: SettingsLoader = async () => {
    const { settings, ...rest } = await prepared.load();
    return { ...rest, settings: { ...settings, registry: { ...settings.registry, url: [registry.url] } } };
  };
  return { registry, gateway: await runGateway({ ...prepared, load }, keep) };
}
