#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { SettingsError, toError, WaypostError } from '../core/errors.js';
import { isRecord, printable, withoutCredentials } from '../core/text.js';
import { addCheckCommand } from './commands/check.js';
import { addDemoCommand } from './commands/demo.js';
import { addDrainCommand } from './commands/drain.js';
import { addEventsCommand } from './commands/events.js';
import { addExplainCommand } from './commands/explain.js';
import { addGatewayCommand } from './commands/gateway.js';
import { addRegistryCommand } from './commands/registry.js';
import { addSidecarCommand } from './commands/sidecar.js';
import { addStatusCommand } from './commands/status.js';
import { addUpCommand } from './commands/up.js';
import { addWeightCommand } from './commands/weight.js';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

function packageVersion(): string {
  const manifest: unknown = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  return isRecord(manifest) ? String(manifest.version) : 'unknown';
}

/** Says what went wrong, and gives the exit code. Only a fault in Waypost itself shows a stack. */
function report(thrown: unknown): number {
  if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? 0 : EXIT_USAGE;
  const error = toError(thrown);
  const text = error instanceof WaypostError ? error.message : (error.stack ?? error.message);
  console.error(`waypost: ${withoutCredentials(text).split('\n').map(printable).join('\n')}`);
  return error instanceof SettingsError ? EXIT_USAGE : EXIT_FAILED;
}

const program = new Command('waypost')
  .description('A service registry, a load-balancing client and a gateway.')
  .version(packageVersion())
  .addHelpText(
    'after',
    '\nNew here? Run `waypost demo`. Any setting can also be given as a WAYPOST_* variable.',
  )
  .exitOverride();

addRegistryCommand(program);
addGatewayCommand(program);
addUpCommand(program);
addDemoCommand(program);
addSidecarCommand(program);
addCheckCommand(program);
addExplainCommand(program);
addStatusCommand(program);
addEventsCommand(program);
addDrainCommand(program);
addWeightCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
