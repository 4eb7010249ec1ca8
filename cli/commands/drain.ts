import { type Command, Option } from 'commander';
import { printable } from '../../core/text.js';
import { type OperatorFlags, withOperatorFlags } from '../operator/flags.js';
import { examples } from '../startup/options.js';

export function addDrainCommand(program: Command): void {
  withOperatorFlags(program.command('drain'))
    .description('take an instance out of rotation, and wait until callers have stopped sending to it')
    .argument('<service>', "the service's name")
    .argument('<instance>', "the instance's id, as `waypost status SERVICE` lists it")
    .addOption(
      new Option(
        '--keep <duration>',
        'keep it out even if it is gone for this long and registers again',
      ).conflicts('undo'),
    )
    .option('--undo', 'put a drained instance back')
    .addHelpText(
      'after',
      examples(
        'waypost drain orders 10.0.0.7:3001',
        'waypost drain orders 10.0.0.7:3001 --keep 1h',
        'waypost drain orders 10.0.0.7:3001 --undo',
      ),
    )
    .action(async (service: string, id: string, flags: OperatorFlags & { undo?: boolean; keep?: string }) => {
      const { withRegistry } = await import('../operator/session.js');
      const { drain, restore } = await import('../operator/drain.js');
      const outcome = await withRegistry(flags, (ask) =>
        flags.undo ? restore(ask, service, id) : drain(ask, service, id, flags.keep),
      );
      console.log(printable(outcome));
    });
}
