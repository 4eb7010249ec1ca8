import { type Command, InvalidArgumentError } from 'commander';
import { printable } from '../../core/text.js';
import { examples } from '../startup/options.js';

type Header = [name: string, value: string];

interface ExplainFlags {
  config?: string;
  profile?: string;
  services?: string;
  header?: Header[];
  json?: boolean;
}

export function addExplainCommand(program: Command): void {
  program
    .command('explain')
    .description('say what the gateway would do with a request, and why, without starting anything')
    .argument('<method>', 'such as GET', readMethod)
    .argument('<path>', 'a path with any query, or a whole URL')
    .option('-c, --config <file>', 'settings: native YAML or JSON, or a Spring YAML or .properties file')
    .option('--profile <names>', 'Spring profiles to activate, comma-separated')
    .option('--services <names>', 'services to take as registered, comma-separated')
    .option('-H, --header <header>', 'a request header, as "name: value"; may be repeated', addHeader)
    .option('--json', 'print JSON instead of text')
    .addHelpText(
      'after',
      examples(
        'waypost explain --services orders,billing GET /orders/17',
        'waypost explain --config application.yml --json POST "https://shop.example.com/api/pay?due=true"',
      ),
    )
    .action(explain);
}

function readMethod(text: string): string {
  if (!/^[a-z-]+$/i.test(text))
    throw new InvalidArgumentError('Expected a method such as GET, then the path.');
  return text.toUpperCase();
}

function addHeader(text: string, earlier: Header[] = []): Header[] {
  const [, name, value] = /^([^\s:]+):(.*)$/.exec(text) ?? [];
  if (name === undefined || value === undefined) throw new InvalidArgumentError('Expected "name: value".');
  return [...earlier, [name.toLowerCase(), value.trim()]];
}

async function explain(method: string, url: string, flags: ExplainFlags): Promise<void> {
  const [{ loadSettings }, { missingFiles }, { explainOffline }, { explanationText }] = await Promise.all([
    import('../../core/settings/load.js'),
    import('../../core/settings/named-files.js'),
    import('../../gateway/explain/offline.js'),
    import('../../gateway/explain/text.js'),
  ]);
  const { config: file, profile: profiles } = flags;
  const loaded = await loadSettings({ file, profiles, env: process.env, role: 'gateway', inspect: true });
  const services = (flags.services ?? '').split(',').map((name) => name.trim());
  const probe = { method, url, headers: Object.fromEntries(flags.header ?? []) };
  const explanation = await explainOffline(loaded, services, probe);
  const text = flags.json ? JSON.stringify(explanation, null, 2) : explanationText(probe, explanation);

  const notes = [
    ...loaded.warnings,
    ...loaded.settings.blockedBy.map((reason) => `The gateway would not start: ${reason}`),
    ...missingFiles(loaded.settings).map(({ file }) => printable(`${file} does not exist.`)),
  ];
  if (loaded.settings.gateway.routeSource !== undefined) {
    notes.push('The route source was not asked. A running gateway’s /explain includes its routes.');
  }
  if ('status' in explanation && explanation.status === 404 && flags.services === undefined) {
    notes.push('The registry was not asked. Name the registered services with --services.');
  }
  for (const note of notes) console.error(`note: ${note}`);
  // A filter file may have opened a connection or a timer, which would keep the process alive.
  process.stdout.write(`${text}\n`, () => process.exit());
}
