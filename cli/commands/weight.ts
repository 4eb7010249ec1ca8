import { type Command, InvalidArgumentError } from 'commander';
import { paths } from '../../core/protocol.js';
import { printable } from '../../core/text.js';
import { type OperatorFlags, withOperatorFlags } from '../operator/flags.js';
import { examples } from '../startup/options.js';

function share(text: string): number {
  if (/^\d*\.?\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a number, such as 0.1 or 2.');
}

export function addWeightCommand(program: Command): void {
  withOperatorFlags(program.command('weight'))
    .description("change an instance's share of calls, until it registers again")
    .argument('<service>', "the service's name")
    .argument('<instance>', "the instance's id, as `waypost status SERVICE` lists it")
    .argument('<weight>', 'its share relative to the others, which have 1 unless they say otherwise', share)
    .addHelpText('after', examples('waypost weight orders 10.0.0.7:3001 0.1'))
    .action(async (service: string, id: string, weight: number, flags: OperatorFlags) => {
      const { withRegistry } = await import('../operator/session.js');
      const { leaseDocument } = await import('../operator/documents.js');
      const request = { method: 'PUT', path: paths.weight(service, id), json: { weight } } as const;
      await withRegistry(flags, (ask) => ask(`set the weight of ${service} ${id}`, request, leaseDocument));
      console.log(printable(`${service} ${id} has weight ${weight}, until it registers again.`));
    });
}
