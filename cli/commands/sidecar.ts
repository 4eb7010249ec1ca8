import type { Command } from 'commander';
import { registryFlag, type ServerFlags, settingsSources, withServerFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

interface SidecarFlags extends ServerFlags {
  service?: string;
  servicePort?: string;
  serviceHost?: string;
  healthUrl?: string;
  healthGrpc?: string | true;
  port?: string;
  adminPort?: string;
  registry?: string;
}

export function addSidecarCommand(program: Command): void {
  const command = program
    .command('sidecar')
    .description('register a program written in any language, and let it call other services by name')
    .option('--service <name>', "the program's name in the registry")
    .option('--service-port <number>', "the program's port")
    .option('--service-host <address>', "the program's address (default: the one that reaches the registry)")
    .option('--health-url <url>', 'answers 2xx while the program is healthy (default: try its port)')
    .option(
      '--health-grpc [name]',
      "follow the program's gRPC health service instead (default: the whole server)",
    )
    .option('-p, --port <number>', 'port for /<service>/** and /hosts/<service> (default: 5678)')
    .option('--admin-port <number>', 'port for /health and /metrics (default: none)')
    .addOption(registryFlag());
  withServerFlags(command, [
    'waypost sidecar --service reports --service-port 8000 --health-url http://127.0.0.1:8000/health',
  ]).action(async (flags: SidecarFlags) => {
    const { prepare, runSidecar } = await import('../startup/servers.js');
    const sources = settingsSources('sidecar', flags, {
      instance: { service: flags.service, port: flags.servicePort, host: flags.serviceHost },
      sidecar: {
        host: flags.host,
        port: flags.port,
        healthUrl: flags.healthUrl,
        healthGrpc: flags.healthGrpc === true ? '' : flags.healthGrpc,
      },
      gateway: { admin: { port: flags.adminPort } },
      registry: { url: flags.registry },
    });
    const prepared = await prepare('sidecar', sources);
    await serve(prepared.logger, (keep) => runSidecar(prepared, keep));
  });
}
