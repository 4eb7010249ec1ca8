import type { Command } from 'commander';
import { examples, type PairFlags, withPairFlags } from '../options.js';
import { serve } from '../serve.js';

export function addUpCommand(program: Command): void {
  withPairFlags(program.command('up'))
    .description('run a registry and a gateway in one process')
    .addHelpText('after', examples('waypost up', 'waypost up --config waypost.yml --port 3000'))
    .action(async (flags: PairFlags) => {
      const { pairSources, prepare, runPair } = await import('../servers.js');
      const loaded = await prepare('gateway', pairSources(flags));
      await serve(loaded.logger, (keep) => runPair(flags, loaded, keep));
    });
}
