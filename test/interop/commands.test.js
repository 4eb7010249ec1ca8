import t from 'tap';
import { freePort, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startEcho } from '../support/servers.js';

async function run(args, options) {
  const program = waypost(args, options);
  return { code: await program.exited, output: program.output };
}

t.test('a mistake gets one clear line and its exit code', async (t) => {
  const { port } = await startEcho(t);
  const cases = [
    [['registry', '--port', port], 1, /^waypost: The registry cannot listen on .*already in use\.\n$/],
    [['gateway', '--port', 'eighty'], 2, /^waypost: .*port.*from 0 to 65535.*\n$/],
    [['up', '--config', 'absent.yml'], 2, /^waypost: .*absent\.yml.*\n$/],
    [['gateway', '--prot', '1'], 2, /unknown option '--prot'\n\(Did you mean --port\?\)\n$/],
  ];
  for (const [args, code, output] of cases) t.match(await run(args), { code, output }, args.join(' '));
});

t.test('a gateway starts without its registry, and says so once', async (t) => {
  const gateway = waypost(['gateway', '--port', 0, '--registry', `http://127.0.0.1:${await freePort()}`]);
  const [, adminUrl] = await gateway.printed(/admin on ([^"]+)/);
  const response = await fetch(`${adminUrl}/health`);
  t.equal(response.status, 200);
  t.match(await response.json(), { discovery: { status: 'DOWN' } });
  t.equal(await gateway.stop(), 0);
  const lines = gateway.output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.match(
    lines.filter(({ level }) => level >= 40),
    { length: 1, 0: { msg: /registry/i } },
  );
});

t.test('everything that the demo says to try works', async (t) => {
  const demo = waypost(['demo', '--port', 0, '--registry-port', 0]);
  await demo.printed(/Ctrl-C stops everything/);
  const [item, order, missing, listing] = [...demo.output.matchAll(/curl (\S+)/g)].map(([, url]) => url);
  const json = async (url) => (await fetch(url)).json();
  t.match(await json(item), { name: 'Kettle', servedBy: /^catalog-/ });
  t.match(await json(order), { item: { servedBy: /^catalog-/ }, servedBy: /^orders-/ });
  t.match(await json(missing), { status: 404 });
  for (const [, url] of demo.output.matchAll(/dashboard +(http\S+)/g)) {
    t.match((await fetch(url)).headers.get('content-type'), 'text/html');
  }

  for (const [, force, pid] of demo.output.matchAll(/kill (-9 )?(\d+)/g)) {
    process.kill(Number(pid), force ? 'SIGKILL' : 'SIGTERM');
  }
  const statuses = new Set();
  await until(async () => {
    statuses.add((await json(item)).status ?? 200);
    return (await json(listing)).instances.filter(({ suspect }) => !suspect).length === 1;
  });
  t.strictSame([...statuses], [200]);
  t.match(demo.output, '"path":"/orders/7"', 'the access log is on');
  t.equal(await demo.stop(), 0);
});
