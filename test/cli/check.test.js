import { readdirSync, readFileSync } from 'node:fs';
import { Command } from 'commander';
import t from 'tap';
import { waypost } from '#harness/processes.js';
import { settingsFolder } from '../support/settings.js';

const { path: cwd, write, load } = settingsFolder(t);

async function check(name, content, ...flags) {
  write(name, content);
  const program = waypost(['check', name, ...flags], { cwd });
  let stdout = '';
  program.child.stdout.on('data', (text) => {
    stdout += text;
  });
  return { code: await program.exited, stdout, output: program.output };
}

t.test('check reports findings with their lines, and --print writes only the native file', async (t) => {
  const file = [
    'zuul.routes.catalog: /store/**',
    'zuul.routes.reviews: /store/reviews/**',
    'ribbon.ReadTimeout: 5000',
    'hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 2000',
  ].join('\n');
  const { code, stdout, output } = await check('zuul.yml', file, '--print');
  t.equal(code, 0);
  t.match(output, /warning: zuul.yml:2: .*can never match/);
  t.match(output, /warning: zuul.yml:1: .*also open at \/catalog\/\*\*/);
  t.match(output, /warning: zuul.yml:4: .*2000 ms is shorter/);
  t.match(output, /zuul.yml: valid Spring settings for a gateway, profile default, 2 routes/);
  t.strictSame((await load('native.yml', stdout)).settings, (await load('zuul.yml', file)).settings);
});

t.test('check calls a service with fixed servers open only where it has an automatic route', async (t) => {
  const file = [
    'zuul.routes: { orders: /shop/**, billing: /pay/** }',
    'ribbon: { eureka.enabled: false, listOfServers: "127.0.0.1:1" }',
    'waypost.gateway.routes.billing.allow: 10.0.0.0/8',
  ].join('\n');
  const { output } = await check('fixed.yml', file);
  t.notMatch(output, /also open/);
  t.match(output, /billing, which would, if it registered, be open at \/billing\/\*\*, without/);
});

t.test('check names a file that the settings need and that is not there', async (t) => {
  const file = 'registry: { dataDir: ./data }\ngateway:\n  routes:\n    a: { mock: { file: gone.json } }';
  const { output } = await check('files.yml', file);
  t.match(output, /^warning: files.yml:4: \S*gone.json does not exist/m);
  t.match(output, /1 warning/);
});

t.test('check exits with 2 on what would stop a server, and with --strict on warnings', async (t) => {
  const [blocked, strict] = await Promise.all([
    check('tls.properties', 'server.ssl.key-store=a.jks'),
    check('typo.yml', 'gateway: { prot: 1 }', '--strict'),
  ]);
  t.match(blocked, { code: 2, output: /tls.properties:1: server.ssl.key-store: a JKS/ });
  t.match(strict, { code: 2, output: /did you mean port\?/ });
});

t.test('the manual has every command and flag, with the defaults that --help gives', async (t) => {
  const program = new Command();
  for (const file of readdirSync(new URL('../../cli/commands', import.meta.url))) {
    const commands = await import(`#cli/commands/${file.replace(/\.ts$/, '.js')}`);
    for (const add of Object.values(commands)) add(program);
  }
  const manual = readFileSync(new URL('../../docs/commands.md', import.meta.url), 'utf8');
  const sections = new Map(manual.split(/^## /m).map((text) => [text.split(/\r?\n/)[0], text]));
  const headings = program.commands.map((command) => `waypost ${command.name()}`);
  t.strictSame([...sections.keys()].filter((title) => title.startsWith('waypost ')).sort(), headings.sort());

  const takers = (section) => /^(.*) take these flags/m.exec(section)?.[1] ?? '';
  for (const command of program.commands) {
    const shared = [...sections.values()].filter((text) => takers(text).includes(`\`${command.name()}\``));
    const rows = [sections.get(`waypost ${command.name()}`), ...shared]
      .join('')
      .matchAll(/^\| `(-.+?)` \|.*\|(.*)\|/gm);
    const defaults = new Map([...rows].map(([, flags, cell]) => [flags, cell.replaceAll('`', '')]));
    t.strictSame(
      [...defaults.keys()].sort(),
      command.options.map(({ flags }) => flags).sort(),
      command.name(),
    );
    for (const { flags, description } of command.options) {
      const [, value] = /\(default: ([^;)]*\d[^;)]*)/.exec(description) ?? [];
      if (value) t.equal(defaults.get(flags)?.split(';')[0].trim(), value, `${command.name()} ${flags}`);
    }
  }
});
