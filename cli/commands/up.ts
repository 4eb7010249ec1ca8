import type { Command } from 'commander';
import { type PairFlags, withPairFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

export function addUpCommand(program: Command): void {
  withPairFlags(program.command('up'), ['waypost up', 'waypost up --config waypost.yml --port 3000'])
    .description('run a registry and a gateway in one process')
    .action(async (flags: PairFlags) => {
      const { pairSources, prepare, runPair } = await import('../startup/servers.js');
      const loaded = await prepare('gateway', pairSources(flags));
      await serve(loaded.logger, async (keep) => {
        const { registry, gateway } = await runPair(loaded, keep);
        const gateways = gateway.adminUrl === undefined ? '' : `, and the gateway’s at ${gateway.adminUrl}/`;
        loaded.logger.info(`The registry’s dashboard is at ${registry.url}/${gateways}`);
      });
    });
}
