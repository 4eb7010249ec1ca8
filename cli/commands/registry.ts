import type { Command } from 'commander';
import { type ServerFlags, settingsSources, withServerFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

interface RegistryFlags extends ServerFlags {
  port?: string;
  dataDir?: string;
  redis?: string;
  dnsPort?: string;
}

export function addRegistryCommand(program: Command): void {
  const command = program
    .command('registry')
    .description("run the registry: the native API, Eureka's API and the dashboard")
    .option('-p, --port <port>', 'port to listen on (default: 8761)')
    .option('--data-dir <folder>', 'keep instances and overrides across restarts')
    .option('--redis <url>', 'share one registry with other nodes through Redis')
    .option('--dns-port <port>', 'answer DNS queries for <service>.waypost.internal, over UDP and TCP');
  withServerFlags(command, [
    'waypost registry',
    'waypost registry --host 0.0.0.0 --data-dir /var/lib/waypost',
    'waypost registry --config application.yml --profile peer1',
  ]).action(async (flags: RegistryFlags) => {
    const { prepare, runRegistry } = await import('../startup/servers.js');
    const { host, port, dataDir, redis, dnsPort } = flags;
    const dns = dnsPort === undefined ? undefined : { enabled: true, port: dnsPort };
    const sources = settingsSources('registry', flags, { registry: { host, port, dataDir, redis, dns } });
    const loaded = await prepare('registry', sources);
    const { logger } = loaded;
    for (const warning of loaded.warnings) logger.warn(warning);
    await serve(logger, (keep) => runRegistry(loaded, keep));
  });
}
