import type { Command } from 'commander';
import { type OperatorFlags, withOperatorFlags } from '../operator/flags.js';
import { examples } from '../startup/options.js';

export function addStatusCommand(program: Command): void {
  withOperatorFlags(program.command('status'))
    .description("show what is wrong and a registry's services, or all about one")
    .argument('[service]', 'the service whose instances, callers and events to show')
    .option('--json', 'print JSON instead of tables')
    .addHelpText('after', examples('waypost status', 'waypost status orders --json'))
    .action(async (service: string | undefined, flags: OperatorFlags & { json?: boolean }) => {
      const { withRegistry } = await import('../operator/session.js');
      const { statusReport } = await import('../operator/status.js');
      console.log(await withRegistry(flags, (ask) => statusReport(ask, service, flags.json ?? false)));
    });
}
