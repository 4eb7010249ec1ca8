import type { Command } from 'commander';
import { registryFlag } from '../startup/options.js';

export interface OperatorFlags {
  config?: string;
  registry?: string;
}

/** The flags of the commands that look at or operate a registry. */
export function withOperatorFlags(command: Command): Command {
  return command
    .addOption(registryFlag())
    .option('-c, --config <file>', 'settings, for registry.url, registry.token and registry.ca')
    .addHelpText('after', '\nCredentials go in the URL, or in WAYPOST_REGISTRY_TOKEN.');
}
