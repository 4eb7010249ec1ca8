import t from 'tap';
import { createClient, defineContract, register, typedClient } from 'waypost/client';
import { REPORT_INTERVAL_MS } from '#core/insight.js';
import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { startNode } from '../../registry/support.js';
import { ManualClock } from '../../support/clock.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';

/** A client on a manual clock, and a `stock` whose instances answer with the given statuses. */
async function scene(t, statuses, { node: settings, registry, ...options } = {}) {
  const node = await startNode(t, settings);
  for (const id of Object.keys(statuses)) {
    const { port } = await startServer(t, (_request, response) => response.writeHead(statuses[id]).end());
    await node.send(
      'PUT',
      paths.instance('stock', id),
      { port, lease: '1h' },
      { authorization: 'Bearer root-token' },
    );
  }
  const clock = new ManualClock();
  const logger = memoryLogger();
  const services = { stock: { rule: 'round-robin' } };
  const client = createClient({
    registry: { url: node.url, ...registry },
    services,
    clock,
    logger,
    ...options,
  });
  t.teardown(() => client.close());
  const call = async (times) => {
    for (let n = 0; n < times; n++) await (await client.fetch('http://stock/')).text();
  };
  const reportsHeard = async () => {
    const { body } = await node.send('GET', '/metrics');
    return Number(/reports",method="POST",status="\d+"\} (\d+)/.exec(body)?.[1] ?? 0);
  };
  /** Passes an interval, and gives what the registry then knows. */
  const turn = async () => {
    const before = await reportsHeard();
    clock.advance(REPORT_INTERVAL_MS);
    await until(async () => (await reportsHeard()) > before);
    await until(() => client.discovery().connected);
    return (await node.send('GET', paths.service('stock'))).body.callers;
  };
  return { node, client, clock, logger, call, turn, reportsHeard };
}

t.test('a client reports its calls and the instances that fail it, and the errors age out', async (t) => {
  const statuses = { good: 200, bad: 500, strict: 404 };
  const { call, turn } = await scene(t, statuses, { service: 'Checkout' });
  await call(6);
  t.match(await turn(), [
    {
      ...{ caller: 'checkout', calls: 6, errors: 2, callsPerSecond: 1.2, breaker: 'closed' },
      failingInstances: { length: 1, 0: 'bad' },
      instances: [{ id: 'bad', calls: 2, errors: 2 }],
    },
  ]);
  statuses.bad = 200;
  await call(3);
  t.match(await turn(), [{ calls: 9, errors: 2, instances: [{ calls: 3, errors: 2 }] }]);
  await turn();
  t.match(await turn(), [{ calls: 3, errors: 0, failing: false, instances: { length: 0 } }]);
  t.match(await turn(), [{ caller: 'checkout', calls: 0 }], 'an idle caller stays on the map');
});

t.test('without a name, it reports as the one service that its process has registered', async (t) => {
  const { node, call, turn } = await scene(t, { a: 200 });
  await call(1);
  t.match(await turn(), [{ caller: 'unnamed' }]);
  const registration = await register({
    service: 'checkout',
    port: 1,
    registry: node.url,
    logger: memoryLogger(),
  });
  t.match(await turn(), { 1: { caller: 'checkout' } });
  await registration.abandon();
});

t.test('a caller that starts after a service has gone is still known to need it', async (t) => {
  const { node, client, turn } = await scene(t, { a: 200 }, { service: 'checkout' });
  await node.send('DELETE', paths.instance('stock', 'a'));
  for (const name of ['stock', 'stock', 'optional', 'optional']) {
    await t.rejects(client.fetch(`http://${name}/`), { code: 'WAYPOST_UNKNOWN_SERVICE' });
  }
  await turn();
  t.match((await node.send('GET', paths.problems)).body.problems, {
    length: 1,
    0: { service: 'stock', affected: ['checkout'] },
  });
});

t.test('a refusal is logged once, and no report follows it for minutes', async (t) => {
  const accounts = { root: { token: 'root-token', admin: true } };
  const { call, turn, clock, logger, reportsHeard } = await scene(
    t,
    { a: 200 },
    { node: { access: { accounts, anonymousRead: true } } },
  );
  await call(1);
  await turn();
  await until(() => logger.text.includes('refused to take a report of calls (401)'));
  clock.advance(2 * REPORT_INTERVAL_MS);
  await call(1);
  t.equal(await reportsHeard(), 1);
});

t.test('`report: false` sends none', async (t) => {
  const silent = await scene(t, { a: 200 }, { registry: { report: false } });
  const usual = await scene(t, { a: 200 });
  for (const { call } of [silent, usual]) await call(1);
  silent.clock.advance(REPORT_INTERVAL_MS);
  await usual.turn();
  t.equal(await silent.reportsHeard(), 0);
});

t.test('a health check’s message is the instance’s reason, and a changing one is no flood', async (t) => {
  const node = await startNode(t);
  let checks = 0;
  const health = () => {
    throw new Error(`redis://:hunter2@cache refused \ud800 (${++checks})`);
  };
  const logger = memoryLogger();
  const registration = await register({
    service: 'stock',
    id: 'a',
    port: 1,
    registry: node.url,
    health,
    healthInterval: 5,
    logger,
  });
  await until(() => checks > 5);
  t.match(await node.get('stock', 'a'), { status: 'DOWN', reason: 'redis://cache refused \ufffd (1)' });
  t.notMatch(logger.text, 'hunter2');
  await registration.close();
});

t.test('typed clients count their calls by endpoint, also through a composed dispatcher', async (t) => {
  const { client } = await scene(t, { a: 204 });
  const endpoints = { reserve: { method: 'POST', path: '/reserve' } };
  const dispatcher = client.dispatcher.compose((dispatch) => dispatch);
  await typedClient(defineContract('stock', endpoints), { dispatcher }).reserve();
  await t.rejects(typedClient(defineContract('nobody', endpoints), client).reserve());
  t.strictSame((await client.metrics()).match(/(?<=^waypost_client_endpoint_calls_total).*/gm), [
    '{service="stock",endpoint="stock.reserve",status="204"} 1',
    '{service="nobody",endpoint="nobody.reserve",status="none"} 1',
  ]);
});

t.test(
  'in a large fleet a client keeps to the registry’s pace, but news goes at the next turn',
  async (t) => {
    const statuses = { a: 200 };
    const { node, call, turn, clock, reportsHeard } = await scene(t, statuses, { service: 'checkout' });
    // With this client the pace is exactly three turns, so that any jitter makes it report at the second.
    const crowd = Array.from({ length: 599 }, (_, n) => ({ process: `p${n}`, periodMs: 1, services: [] }));
    for (const report of crowd) await node.send('POST', paths.reports('crowd'), report);
    await call(1);
    await turn();
    await call(1);
    clock.advance(REPORT_INTERVAL_MS);
    await call(1);
    t.equal(await reportsHeard(), 600);
    await turn();
    statuses.a = 500;
    await call(2);
    t.match(await turn(), [{ failing: true }]);
  },
);
