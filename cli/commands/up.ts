import type { Command } from 'commander';
import { examples, type PairFlags, withPairFlags } from '../startup/options.js';
import { serve } from '../startup/serve.js';

export function addUpCommand(program: Command): void {
  withPairFlags(program.command('up'))
    .description('run a registry and a gateway in one process')
    .addHelpText('after', examples('waypost up', 'waypost up --config waypost.yml --port 3000'))
    .action(async (flags: PairFlags) => {
      const { pairSources, prepare, runPair } = await import('../startup/servers.js');
      const loaded = await prepare('gateway', pairSources(flags));
      await serve(loaded.logger, (keep) => runPair(loaded, keep));
    });
}
