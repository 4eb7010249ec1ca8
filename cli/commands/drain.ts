import type { Command } from 'commander';
import { printable } from '../../core/text.js';
import { type OperatorFlags, withOperatorFlags } from '../operator/flags.js';
import { examples } from '../startup/options.js';

export function addDrainCommand(program: Command): void {
  withOperatorFlags(program.command('drain'))
    .description('take an instance out of rotation, and wait until callers have stopped sending to it')
    .argument('<service>', "the service's name")
    .argument('<instance>', "the instance's id, as `waypost status SERVICE` lists it")
    .option('--undo', 'put a drained instance back')
    .addHelpText(
      'after',
      examples('waypost drain orders 10.0.0.7:3001', 'waypost drain orders 10.0.0.7:3001 --undo'),
    )
    .action(async (service: string, id: string, flags: OperatorFlags & { undo?: boolean }) => {
      const { withRegistry } = await import('../operator/session.js');
      const { drain, restore } = await import('../operator/drain.js');
      const operate = flags.undo ? restore : drain;
      console.log(printable(await withRegistry(flags, (ask) => operate(ask, service, id))));
    });
}
