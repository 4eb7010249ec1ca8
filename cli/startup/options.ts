import { type Command, Option } from 'commander';
import type { LoadOptions, Role } from '../../core/settings/load.js';

export interface ServerFlags {
  config?: string;
  profile?: string;
  host?: string;
  logLevel?: string;
}

/** The flags that every server takes. Their values are checked with the rest of the settings. */
export function withServerFlags(command: Command, uses: readonly string[]): Command {
  if (uses.length > 0) command.addHelpText('after', examples(...uses));
  return command
    .option('-c, --config <file>', 'settings: native YAML or JSON, or a Spring YAML or .properties file')
    .option('--profile <names>', 'Spring profiles to activate, comma-separated')
    .option('--host <address>', 'address to listen on (default: 127.0.0.1; with a Spring file, all)')
    .option('--log-level <level>', 'debug, info, warn, error or silent (default: info)');
}

export function registryFlag(): Option {
  return new Option(
    '-r, --registry <urls>',
    'registry URLs, comma-separated; one ending in /eureka is a Eureka server (default: http://127.0.0.1:8761)',
  );
}

/** Help text that ends a command's --help. */
export function examples(...lines: readonly string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** What to load a server's settings from. `sections` holds its own flags, in the shape of the file. */
export function settingsSources(role: Role | undefined, flags: ServerFlags, sections: object): LoadOptions {
  const { config: file, profile: profiles, logLevel: level } = flags;
  return { role, file, profiles, env: process.env, flags: { ...sections, log: { level } } };
}

export interface PairFlags extends ServerFlags {
  port?: string;
  adminPort?: string;
  registryPort?: string;
  dataDir?: string;
}

/** The flags of a registry and a gateway that share a process. */
export function withPairFlags(command: Command, uses: readonly string[] = []): Command {
  command
    .option('-p, --port <port>', "the gateway's port (default: 8080)")
    .option('--admin-port <port>', "the gateway's admin port (default: its port + 1000)")
    .option('--registry-port <port>', "the registry's port (default: 8761)")
    .option('--data-dir <folder>', 'keep instances and overrides across restarts');
  return withServerFlags(command, uses);
}
