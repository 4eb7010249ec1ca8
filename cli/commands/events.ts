import { type Command, InvalidArgumentError } from 'commander';
import type { EventFlags } from '../operator/events.js';
import { type OperatorFlags, withOperatorFlags } from '../operator/flags.js';
import { examples } from '../startup/options.js';

function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number above 0.');
}

export function addEventsCommand(program: Command): void {
  withOperatorFlags(program.command('events'))
    .description('show what has happened to services and their instances, and who did it')
    .argument('[service]', 'show only the events of this service')
    .option('-f, --follow', 'go on printing events as they happen')
    .option('-n, --limit <count>', 'how many past events to show', count, 50)
    .option('--json', 'print each event as a line of JSON')
    .addHelpText('after', examples('waypost events', 'waypost events orders --follow'))
    .action(async (service: string | undefined, flags: OperatorFlags & EventFlags) => {
      const { withRegistry } = await import('../operator/session.js');
      const { printEvents } = await import('../operator/events.js');
      // `waypost events --follow | head` has had what it wanted.
      process.stdout.on('error', () => process.exit());
      await withRegistry(flags, (ask) => printEvents(ask, service, flags));
    });
}
