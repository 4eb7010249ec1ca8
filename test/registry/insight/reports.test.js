import t from 'tap';
import { REPORT_INTERVAL_MS } from '#core/insight.js';
import { paths } from '#core/protocol.js';
import { MOST_ENTRIES, Reports } from '#registry/insight/reports.js';
import { callMap } from '#registry/telemetry/call-map.js';
import { ManualClock } from '../../support/clock.js';
import { startNode } from '../support.js';

const sighting = (service, errors, more) => ({ service, calls: 100, errors, ...more });
const report = (node, caller, services, { process = 'p', headers } = {}) =>
  node.send('POST', paths.reports(caller), { process, periodMs: 10_000, services }, headers);
const read = async (node, path) => (await node.send('GET', path)).body;

/** `a>b` is a sound call, `a!b` one that fails, and `a~b` one that failed until the calls stopped. Gives `cause:affected` for each problem. */
async function causesIn(t, links) {
  const node = await startNode(t);
  for (const [process, link] of links.split(' ').entries()) {
    const [, caller, how, service] = /(\w+)(.)(\w+)/.exec(link);
    await report(
      node,
      caller,
      [sighting(service, how === '!' ? 50 : 0, how === '~' && { calls: 0, endedFailing: true })],
      { process: String(process) },
    );
  }
  return (await read(node, paths.problems)).problems
    .map(({ service, affected }) => `${service}:${affected}`)
    .join(' ');
}

t.test('the deepest failing service is the likely cause', async (t) => {
  for (const [links, expected] of [
    ['gateway>checkout checkout>stock', ''],
    ['gateway!checkout checkout!stock checkout>users', 'stock:checkout,gateway'],
    ['gateway!checkout checkout>stock', 'checkout:gateway'],
    ['gateway>checkout checkout!stock', 'stock:checkout'],
    ['gateway!a gateway!b a!db b!db', 'db:a,b,gateway'],
    ['gateway!a a!db a!mail', 'db:a,gateway mail:a,gateway'],
    ['gateway!edge edge!a a!b b!a', 'a:edge,b,gateway'],
    ['a!a', 'a:'],
    ['gateway!a a~b b~db', 'db:b,a,gateway'],
    ['gateway>a a~db', ''],
  ]) {
    t.equal(await causesIn(t, links), expected, links);
  }
});

t.test(
  'a caller’s processes are added up, a report replaces the last, and none changes a status',
  async (t) => {
    const clock = new ManualClock();
    const node = await startNode(t, { clock });
    const instances = (errors) => [{ id: 'a', calls: 50, errors }];
    await node.register('stock', 'a');
    const { position } = await node.status();
    await report(node, 'Checkout', [sighting('stock', 99)]);
    await report(node, 'checkout', [
      sighting('STOCK', 30, { meanMs: 10, slowestMs: 20, instances: instances(30) }),
    ]);
    const other = sighting('stock', 10, {
      meanMs: 30,
      slowestMs: 90,
      breaker: 'open',
      instances: instances(10),
    });
    await report(node, 'checkout', [other], { process: 'q' });
    t.strictSame((await read(node, paths.service('stock'))).callers, [
      {
        ...{ caller: 'checkout', service: 'stock', processes: 2, calls: 200, errors: 40, callsPerSecond: 20 },
        ...{
          meanMs: 20,
          slowestMs: 90,
          breaker: 'open',
          endedFailing: false,
          failing: true,
          failingInstances: ['a'],
        },
        instances: [{ id: 'a', calls: 100, errors: 40, ejected: false }],
      },
    ]);
    t.equal((await node.status()).position, position);
    const since = clock.wallMs();
    t.match(await read(node, '/metrics'), 'waypost_registry_problems{service="stock",level="failing"} 1');
    clock.advance(2 * REPORT_INTERVAL_MS);
    t.match((await read(node, paths.problems)).problems, [
      { since, message: 'fails 20% of the calls from checkout' },
    ]);
    clock.advance(REPORT_INTERVAL_MS);
    t.strictSame(await read(node, paths.calls), { calls: [] }, 'silent callers are forgotten');
    t.strictSame(
      (await read(node, paths.events)).events.map(({ message }) => message),
      ['is no longer a likely cause of errors', 'fails 20% of the calls from checkout', 'registered'],
    );
  },
);

t.test(
  'a stray error is no problem, one that retries hide is a lesser one, and an outage affects idle callers',
  async (t) => {
    const node = await startNode(t);
    await node.register('down', 'a', { status: 'DOWN', reason: 'database refused' });
    await report(node, 'checkout', [
      sighting('rare', 1, { calls: 1 }),
      sighting('busy', 4),
      sighting('hidden', 0, { instances: [{ id: 'a', calls: 0, errors: 0, ejected: true }] }),
      sighting('down', 0, { calls: 0 }),
    ]);
    t.match((await read(node, paths.problems)).problems, {
      length: 2,
      0: {
        service: 'down',
        message: 'has no instance up: a is DOWN (database refused)',
        affected: ['checkout'],
      },
      1: { service: 'hidden', level: 'degraded', instances: ['a'], affected: { length: 0 } },
    });
  },
);

t.test('errors that outlast their cause are not put down to the service in between', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  const turn = async (ofStock) => {
    await report(node, 'gateway', [sighting('checkout', 50)]);
    await report(node, 'checkout', [ofStock]);
    clock.advance(REPORT_INTERVAL_MS);
    return (await read(node, paths.problems)).problems.map(({ service, message }) => `${service} ${message}`);
  };
  await turn(sighting('stock', 0, { calls: 0, endedFailing: true }));
  for (let turns = 0; turns < 5; turns++) {
    t.strictSame(await turn(sighting('stock', 0)), ['stock failed calls from checkout until lately']);
  }
  t.strictSame(await turn(sighting('stock', 0)), ['checkout fails 50% of the calls from gateway']);
});

t.test('a service that an operator took out is a problem of its own, whatever it calls', async (t) => {
  const node = await startNode(t);
  await node.register('stock', 'a', { status: 'DOWN' });
  await node.register('checkout', 'a', { status: 'DOWN' });
  await report(node, 'checkout', [sighting('stock', 100)]);
  const causes = async () => (await read(node, paths.problems)).problems.map(({ service }) => service);
  t.strictSame(await causes(), ['stock'], 'a health check may fail for what it depends on');
  await node.send('PUT', paths.override('checkout', 'a'), { status: 'OUT_OF_SERVICE' });
  t.strictSame(await causes(), ['stock', 'checkout']);
});

t.test('a reason shows no password from a connection string', async (t) => {
  const node = await startNode(t);
  for (const [reason, shown] of [
    [
      'jdbc:mysql://db/x?user=a&password=hunter2&ssl=1 refused',
      'jdbc:mysql://db/x?user=a&password=***&ssl=1 refused',
    ],
    ['Server=db;Pwd=hunter2;Port=1', 'Server=db;Pwd=***;Port=1'],
    ["host=db password='hunter 2' failed", 'host=db password=*** failed'],
    ['GET /ready?api_key=abc&access_token=def', 'GET /ready?api_key=***&access_token=***'],
    ['password authentication failed, key=id', 'password authentication failed, key=id'],
  ]) {
    await node.register('stock', 'a', { status: 'DOWN', reason });
    t.equal((await node.get('stock', 'a')).reason, shown);
  }
});

t.test('an account speaks only for its own services, and under its own name', async (t) => {
  const accounts = {
    orders: { token: 'orders-token', register: ['orders-*'] },
    gateway: { token: 'gateway-token' },
  };
  const node = await startNode(t, { access: { accounts, anonymousRead: true } });
  for (const [account, caller, status] of [
    ['orders', 'Orders-East', 204],
    ['orders', 'gateway', 403],
    ['gateway', 'gateway', 204],
    ['gateway', 'orders-east', 403],
    [undefined, 'gateway', 401],
  ]) {
    const headers = account && { authorization: `Bearer ${account}-token` };
    t.equal((await report(node, caller, [], { headers })).status, status, `${account} as ${caller}`);
  }
});

t.test('a bad report is refused with its cause', async (t) => {
  const node = await startNode(t);
  const send = async (body, caller = 'a') =>
    (await node.send('POST', paths.reports(caller), { process: 'p', periodMs: 1, services: [], ...body }))
      .body.message;
  t.match(await send({ services: [sighting('s', 101)] }), 'no more errors than calls');
  t.match(await send({ services: Array(201).fill(sighting('s', 0)) }), /^services: .*200/);
  t.match(await send({ page: 'javascript:alert(1)' }), /^page:/);
  t.match(await send({ periodMs: 0 }), /^periodMs:/);
  t.match(await send({ filler: 'x'.repeat(600_000) }), 'over 524288 bytes.');
  t.match(await send({}, 'a\nb'), 'control character');
  t.equal(await send({ addedLater: true }), undefined);
});

t.test('one caller cannot take all the room, and room comes back', async (t) => {
  const clock = new ManualClock();
  const reports = new Reports(clock);
  const services = Array(199).fill({ instances: [] });
  const fill = (caller) => {
    let process = 0;
    while (reports.add(caller, { process, services })) process++;
    return process * 200;
  };
  const taken = ['a', 'b', 'c', 'd', 'e'].map(fill);
  t.ok(
    taken[0] <= MOST_ENTRIES / 4 && taken[3] === taken[0] && taken.reduce((a, b) => a + b) <= MOST_ENTRIES,
  );
  t.ok(reports.add('a', { process: 0, services }), 'a known process still reports');
  clock.advance(3 * reports.paceMs);
  t.equal(fill('e'), taken[0]);
});

t.test('a map of 200 services shows the neighbours of the one in trouble, the failing first', async (t) => {
  const link = (caller, service, failing = false) => ({
    caller,
    service,
    failing,
    failingInstances: [],
    callsPerSecond: 1,
  });
  const calls = Array.from({ length: 200 }, (_, n) => [
    link('gateway', `s${n}`),
    link(`s${n}`, 'db', n === 150),
  ]).flat();
  const map = callMap(calls, [{ service: 'db' }], undefined);
  t.match(map, { centre: 'db', omitted: 193, calls: { length: 7, 0: { caller: 's150' } } });
  t.match(callMap(calls, [], 's3'), { centre: 's3', omitted: 0, calls: { length: 2 } });
  t.equal(callMap(calls.slice(0, 10), [], undefined).centre, null);
});
