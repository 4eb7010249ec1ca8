import t from 'tap';
import { withRegistry } from '#cli/operator/session.js';
import { statusReport } from '#cli/operator/status.js';
import { paths } from '#core/protocol.js';
import { waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startNode } from '../registry/support.js';
import { ManualClock } from '../support/clock.js';

const DRIVES_A_TERMINAL = /[^\n\P{Cc}]|\u202e/u;
const NASTY = '\x1b[2J\x9b\u202e\nforged';
const status = ({ url }, service, json = false) =>
  withRegistry({ registry: url }, (ask) => statusReport(ask, service, json));

async function failingStock(t, instance = 's1') {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  const report = (caller, service, id) => {
    const services = [
      { service, calls: 50, errors: 50, meanMs: 2, instances: [{ id, calls: 50, errors: 50 }] },
    ];
    return node.send('POST', paths.reports(caller), { process: 'p', periodMs: 10_000, services });
  };
  await node.register('stock', 's1');
  await node.register('checkout', 'c1', { port: 3001 });
  await report('gateway', 'checkout', 'c1');
  await report('checkout', 'stock', instance);
  await node.send('GET', paths.problems);
  clock.advance(3000);
  return node;
}

t.test('status names the likely cause, also to someone who asks about an affected service', async (t) => {
  const node = await failingStock(t);
  const cause = [
    'Likely cause: stock fails 100% of the calls from checkout, for 3 s.',
    '  Instances: s1',
    '  Affected: checkout, gateway',
  ];
  t.strictSame((await status(node)).split('\n').slice(2, 5), cause);
  t.strictSame((await status(node, 'checkout')).split('\n').slice(2), [
    ...cause,
    '',
    'INSTANCE  ADDRESS                STATUS  ZONE  WEIGHT  RENEWED  METADATA  FOR  REASON',
    'c1        http://127.0.0.1:3001  UP      -     1       3s ago   -         3 s  it reports UP',
    '',
    'CALLED BY  RATE   ERRORS  MEAN    BREAKER  FAILING INSTANCES',
    'gateway    5.0/s  100%    2.0 ms  closed   c1',
    '',
    'CALLS  RATE   ERRORS  MEAN    BREAKER  FAILING INSTANCES',
    'stock  5.0/s  100%    2.0 ms  closed   s1',
    '',
    '2027-01-15T08:00:00.000Z checkout c1 registered (by 127.0.0.1)',
  ]);
});

t.test(
  'a service that has lost its instances is listed as down, and asking for it still fails',
  async (t) => {
    const node = await failingStock(t);
    await node.cancel('stock', 's1');
    t.match(await status(node), /^stock +0\/0 +DOWN/m);
    await t.rejects(
      status(node, 'stock'),
      /^No instance of stock is registered.*its last instance, s1, left.*Affected: checkout/s,
    );
  },
);

t.test('reasons and names cannot drive a terminal', async (t) => {
  const node = await failingStock(t, NASTY);
  await node.register('stock', 's2', { status: 'DOWN', reason: NASTY });
  const commands = [[], ['--json']].map((flags) => waypost(['events', '--registry', node.url, ...flags]));
  await Promise.all(commands.map(({ exited }) => exited));
  const [text, json] = commands.map(({ output }) => output);
  for (const output of [
    text,
    json,
    await status(node),
    await status(node, 'stock'),
    await status(node, 'stock', true),
  ]) {
    t.match(output, 'forged');
    t.notMatch(output, DRIVES_A_TERMINAL);
    t.notMatch(output, /^forged/m);
  }
  t.equal(JSON.parse(json.trim().split('\n').at(-1)).message, `registered as DOWN: ${NASTY}`);
});

t.test(
  'events --follow prints what happens, such as a weight being set, and outlasts a restart',
  async (t) => {
    const node = await startNode(t);
    await node.register('orders', 'a');
    await node.register('users', 'u');
    const follower = waypost(['events', 'Orders', '--follow', '--registry', node.url]);
    t.teardown(() => follower.stop('SIGKILL'));
    t.equal(await waypost(['weight', 'orders', 'a', '0.25', '--registry', node.url]).exited, 0);
    await until(() => follower.output.includes('0.25'));
    await node.close();
    const restarted = await startNode(t, { port: node.port });
    // The first try may meet a connection to the earlier run.
    await until(() => restarted.register('orders', 'b'));
    await until(() => follower.output.includes('orders b'));
    t.strictSame(follower.output.match(/(?<=Z ).*/g), [
      'orders a registered (by 127.0.0.1)',
      'orders a has weight 0.25, from 1 (by 127.0.0.1)',
      'orders b registered (by 127.0.0.1)',
    ]);
  },
);
