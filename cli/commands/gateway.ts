import type { Command } from 'commander';
import { registryFlag, type ServerFlags, settingsSources, withServerFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

interface GatewayFlags extends ServerFlags {
  port?: string;
  adminPort?: string;
  registry?: string;
  workers?: string;
}

export function addGatewayCommand(program: Command): void {
  const command = program
    .command('gateway')
    .description('run the gateway, which serves each registered service at /<service>/**')
    .option('-p, --port <port>', 'port to listen on (default: 8080)')
    .option('--admin-port <port>', 'port for /health, /metrics and /routes (default: the port + 1000)')
    .addOption(registryFlag())
    .option('--workers <count>', 'processes that serve requests (default: 1)');
  withServerFlags(command, [
    'waypost gateway',
    'waypost gateway --config waypost.yml --workers 4',
    'waypost gateway --config application.yml --registry http://127.0.0.1:8761/eureka',
  ]).action(async (flags: GatewayFlags) => {
    const { prepare, runGateway } = await import('../startup/servers.js');
    const { host, port, workers } = flags;
    const sources = settingsSources('gateway', flags, {
      gateway: { host, port, workers, admin: { port: flags.adminPort } },
      registry: { url: flags.registry },
    });
    const prepared = await prepare('gateway', sources);
    await serve(prepared.logger, (keep) => runGateway(prepared, keep));
  });
}
