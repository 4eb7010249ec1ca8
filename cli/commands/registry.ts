import type { Command } from 'commander';
import { type ServerFlags, settingsSources, withServerFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

interface RegistryFlags extends ServerFlags {
  port?: string;
  dataDir?: string;
  redis?: string;
}

export function addRegistryCommand(program: Command): void {
  const command = program
    .command('registry')
    .description("run the registry: the native API, Eureka's API and the dashboard")
    .option('-p, --port <port>', 'port to listen on (default: 8761)')
    .option('--data-dir <folder>', 'keep instances and overrides across restarts')
    .option('--redis <url>', 'share one registry with other nodes through Redis');
  withServerFlags(command, [
    'waypost registry',
    'waypost registry --host 0.0.0.0 --data-dir /var/lib/waypost',
    'waypost registry --config application.yml --profile peer1',
  ]).action(async (flags: RegistryFlags) => {
    const { prepare, runRegistry } = await import('../startup/servers.js');
    const { host, port, dataDir, redis } = flags;
    const sources = settingsSources('registry', flags, { registry: { host, port, dataDir, redis } });
    const { logger, ...loaded } = await prepare('registry', sources);
    for (const warning of loaded.warnings) logger.warn(warning);
    await serve(logger, (keep) => runRegistry(loaded, keep));
  });
}
