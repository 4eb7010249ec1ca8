import { type Command, Option } from 'commander';
import { SettingsError } from '../../core/errors.js';
import type { LoadedFile, Role } from '../../core/settings/load.js';
import { describeOrigin } from '../../core/settings/model/origin.js';
import { ROLES } from '../../core/settings/model/role.js';
import { printable, withoutCredentials } from '../../core/text.js';
import { examples } from '../startup/options.js';

interface CheckFlags {
  print?: boolean;
  profile?: string;
  as?: Role;
  strict?: boolean;
}

export function addCheckCommand(program: Command): void {
  program
    .command('check')
    .description('check a settings file without starting anything')
    .argument('<file>', 'native YAML or JSON, a Spring YAML or .properties file, or a Config server URL')
    .option('--print', 'print the same settings as a native file')
    .option('--profile <names>', 'Spring profiles to activate, comma-separated')
    .addOption(
      new Option('--as <server>', 'the server a Spring file is for (default: inferred)').choices(ROLES),
    )
    .option('--strict', 'fail on warnings too')
    .addHelpText(
      'after',
      examples(
        'waypost check waypost.yml',
        'waypost check application.yml --profile prod --print > waypost.yml',
      ),
    )
    .action(check);
}

async function check(file: string, flags: CheckFlags): Promise<void> {
  const { blockedError, loadSettings } = await import('../../core/settings/load.js');
  const loaded = await loadSettings({
    file,
    env: process.env,
    role: flags.as,
    profiles: flags.profile,
    inspect: true,
  });
  const warnings = [...loaded.warnings, ...(await findings(loaded))];
  for (const warning of warnings) console.error(`warning: ${warning}`);
  if (flags.print) await print(loaded);
  if (loaded.settings.blockedBy.length > 0) throw blockedError(loaded.settings.blockedBy);
  const { requiredFilters } = await import('../../gateway/routing/required-filters.js');
  if (requiredFilters(loaded.settings.gateway).length > 0) {
    const { requireListedFilters } = await import('../../gateway/explain/offline.js');
    await requireListedFilters(loaded);
  }
  const { services, limits } = loaded.settings.registry;
  if (Object.keys(services).length > 0) {
    const { declaredRequests } = await import('../../registry/checks/declared.js');
    declaredRequests(services, limits);
  }
  const summary = printable(
    `${withoutCredentials(file)}: ${describe(loaded)}, ${count(warnings.length, 'warning')}`,
  );
  if (flags.strict && warnings.length > 0) throw new SettingsError(summary);
  // Standard output is the native file's when there is one.
  (flags.print ? console.error : console.log)(summary);
}

/** What is wrong with settings that are each valid. */
async function findings({ settings, originOf }: LoadedFile): Promise<string[]> {
  const { serviceWarnings } = await import('../../core/settings/schema/services.js');
  const { registryWarnings } = await import('../../core/settings/schema/registry.js');
  const { reviewGateway } = await import('../../gateway/explain/review.js');
  const { missingFiles } = await import('../../core/settings/named-files.js');
  const ofFiles = missingFiles(settings).map(
    ({ path, file }) => `${describeOrigin(originOf(path))}: ${file} does not exist.`,
  );
  return [
    ...ofFiles,
    ...reviewGateway({ settings, originOf }),
    ...serviceWarnings(settings.services),
    ...registryWarnings(settings.registry),
  ].map(printable);
}

async function print({ written }: LoadedFile): Promise<void> {
  const { printSettings } = await import('../../core/settings/print.js');
  const { yaml, secrets } = printSettings(written);
  process.stdout.write(yaml);
  if (secrets.length > 0)
    console.error(printable(`note: the output holds secrets, in ${secrets.join(', ')}`));
}

function describe({ settings, spring }: LoadedFile): string {
  const routes = count(settings.gateway.routes.length, 'route');
  if (spring === undefined) return `valid native settings, ${routes}`;
  const { role, activeProfiles, otherProfiles } = spring;
  const others = otherProfiles.length > 0 ? ` (not ${otherProfiles.join(', ')})` : '';
  const size = role === 'registry' ? count(settings.registry.peers.length, 'peer') : routes;
  return `valid Spring settings for a ${role}, profile ${activeProfiles.join(', ') || 'default'}${others}, ${size}`;
}

function count(amount: number, noun: string): string {
  return `${amount === 0 ? 'no' : amount} ${noun}${amount === 1 ? '' : 's'}`;
}
