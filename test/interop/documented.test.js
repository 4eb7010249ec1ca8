// The manual's examples that are whole programs. The others run in `npm test`, beside their subjects.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import t from 'tap';
import { freePort, Program, WAYPOST_COMMAND } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { testRegistry } from '../support/discovery.js';
import { adapted, example } from '../support/docs.js';

const node = (args, cwd) => promisify(execFile)(process.execPath, args, { cwd });

function run(t, code, registry) {
  const source = adapted(code, { 'http://127.0.0.1:8761': registry.url });
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  const program = new Program(process.execPath, ['--input-type=module', '--eval', source], { cwd });
  t.teardown(() => program.stop('SIGKILL'));
  return program;
}

t.test('the documented services call each other, and exit by themselves once drained', async (t) => {
  const registry = await testRegistry(t);
  const programs = ['Fastify', 'Any other server'].map((heading) =>
    run(t, example('docs/services.md', heading), registry),
  );
  const [shop] = await Promise.all(
    ['shop', 'orders'].map((name) => until(async () => (await registry.instances(name))[0])),
  );
  t.same(await (await fetch(`http://127.0.0.1:${shop.port}/featured`)).json(), { id: 1 });
  for (const program of programs.reverse()) t.equal(await program.stop('SIGINT'), 0);
  t.same([await registry.instances('shop'), await registry.instances('orders')], [[], []]);
});

t.test('the documented contract is served and called', async (t) => {
  const registry = await testRegistry(t);
  const [declare, serve, call] = ['Declare', 'Serve', 'Call'].map((heading) =>
    example('docs/contracts.md', heading),
  );
  run(t, declare + serve, registry);
  await until(async () => (await registry.instances('orders'))[0]);
  const caller = run(t, declare + call, registry);
  t.equal(await caller.exited, 0);
  t.equal(caller.output, "{ id: 0, item: 'kettle' }\nNo order 7\n");
});

t.test('explain prints what the manual shows', async (t) => {
  const [command, ...output] = example('docs/gateway.md', 'Explain').split('\n');
  const folder = t.testdir({ 'waypost.yml': example('docs/gateway.md', 'Routes') });
  const { stdout } = await node([WAYPOST_COMMAND, ...command.split(' ').slice(2)], folder);
  t.equal(stdout, output.join('\n'));
});

t.test('the manual’s embedded gateway runs', async (t) => {
  const code = adapted(example('docs/running-the-gateway.md', 'In code'), {
    8080: 0,
    8761: await freePort(),
  });
  t.match((await node(['--input-type=module', '--eval', code])).stdout, /^Two people and a dog$/m);
});

t.test('the manual’s embedded registry runs and exits', async (t) => {
  const code = example('docs/operations.md', 'In code');
  const program = new Program(process.execPath, ['--input-type=module', '--eval', code]);
  t.equal(await program.exited, 0);
  t.match(program.output, /^http:\/\/127\.0\.0\.1:\d+$/m);
});
