import t from 'tap';
import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { EMPTIED_FOR_MS } from '#registry/insight/emptied.js';
import { Events, MOST_EVENTS } from '#registry/insight/events.js';
import { ManualClock } from '../../support/clock.js';
import { startNode, temporaryFolder } from '../support.js';

const read = async (node, path, headers) => (await node.send('GET', path, undefined, headers)).body;
const told = async (node, query = '') =>
  (await read(node, `${paths.events}?${query}`)).events.map(({ message }) => message).reverse();

t.test('each event says what happened, whichever request brought it', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  await node.register('stock', 'a', { status: 'STARTING' });
  await node.register('stock', 'a');
  await node.register('stock', 'a');
  await node.register('stock', 'a', { status: 'DOWN', reason: 'postgres://app:hunter2@db refused' });
  await node.override('stock', 'a', 'OUT_OF_SERVICE');
  await node.register('stock', 'a');
  await node.override('stock', 'a', null);
  await node.send('PUT', paths.weight('stock', 'a'), { weight: 0.5 });
  await node.send('PATCH', paths.metadata('stock', 'a'), { v: '2' });
  await node.drain('stock', 'a');
  await node.register('stock', 'b', { lease: '1s' });
  await node.cancel('stock', 'a');
  for (let step = 0; step < 20; step++) clock.advance(100);
  t.strictSame(await told(node), [
    'registered as STARTING',
    'went UP',
    'registered again',
    'went DOWN: postgres://db refused',
    'was overridden to OUT_OF_SERVICE, and is DOWN',
    'went OUT_OF_SERVICE: an override by 127.0.0.1',
    'had its override lifted, and is UP',
    'has weight 0.5, from 1',
    'changed its metadata',
    'went OUT_OF_SERVICE: set by 127.0.0.1',
    'registered',
    'left',
    'evicted: no heartbeat for 1 s',
    'has no instances left',
  ]);
  t.match(node.logger.text, 'Went DOWN: postgres://db refused.');
  t.notMatch(node.logger.text, 'hunter2');
});

t.test('an instance says since when and why, through heartbeats, registrations and a restart', async (t) => {
  const clock = new ManualClock();
  const access = { anonymousRead: true, accounts: { ops: { token: 'the-ops-token', admin: true } } };
  const options = { clock, access, dataDir: temporaryFolder() };
  const node = await startNode(t, options);
  const asOps = (method, path, body) =>
    node.send(method, path, body, { authorization: 'Bearer the-ops-token' });
  const put = (id, more) => asOps('PUT', paths.instance('stock', id), { port: 1, lease: '1h', ...more });
  await put('a');
  await put('b');
  clock.advance(500);
  const since = clock.wallMs();
  await put('a', { status: 'DOWN', reason: 'x'.repeat(5000) });
  await asOps('PUT', paths.override('stock', 'b'), { status: 'OUT_OF_SERVICE' });
  clock.advance(500);
  await asOps('POST', paths.renew('stock', 'a'));
  await put('b', { zone: 'east' });
  const expected = [
    { since, reason: 'x'.repeat(200) },
    { since, reason: 'an override by ops@127.0.0.1' },
  ];
  const states = async (from) => (await from.instances()).map(({ since, reason }) => ({ since, reason }));
  t.strictSame(await states(node), expected);
  t.match(node.logger.lines, { 3: { id: 'b', by: 'ops@127.0.0.1' } });
  await node.close();
  const restarted = await startNode(t, options);
  t.strictSame(await states(restarted), expected);
  t.strictSame(await told(restarted), [], 'restoring is no event');
});

t.test('a dropped connection is a reason, and nobody did it', async (t) => {
  const node = await startNode(t);
  await node.register('stock', 'a');
  (await node.presence('stock', 'a')).drop();
  await until(async () => (await node.get('stock', 'a')).suspect);
  t.equal((await node.get('stock', 'a')).reason, 'its connection to the registry was lost');
  t.match((await read(node, paths.events)).events[0], {
    message: /^lost its connection/,
    level: 'bad',
    by: null,
  });
});

t.test('Eureka’s requests name their sender too, and see an operator’s weight', async (t) => {
  const node = await startNode(t);
  const instance = {
    ...{ instanceId: 'a', app: 'STOCK', hostName: 'h', ipAddr: '10.0.0.1', vipAddress: 'other' },
    ...{ port: { $: 1, '@enabled': true }, dataCenterInfo: { name: 'MyOwn' } },
  };
  const json = { 'content-type': 'application/json', accept: 'application/json' };
  await node.send('POST', '/eureka/apps/STOCK', { instance }, json);
  await node.send('PUT', '/eureka/apps/STOCK/a/status?value=OUT_OF_SERVICE');
  await node.send('PUT', paths.weight('stock', 'a'), { weight: 3 });
  t.strictSame(
    (await read(node, paths.events)).events.map(({ by }) => by),
    Array(3).fill('127.0.0.1'),
  );
  t.equal((await read(node, '/eureka/apps/STOCK/a', json)).instance.metadata.weight, '3');
  t.match(await node.send('PUT', paths.weight('stock', 'a'), { weight: -1 }), {
    status: 400,
    body: { message: /^weight/ },
  });
});

t.test('pages lose and repeat nothing while events arrive', async (t) => {
  const node = await startNode(t);
  for (let n = 0; n < 7; n++) for (const service of ['a', 'b']) await node.register(service, `i${n}`);
  const seen = [];
  for (let before = ''; before !== null; ) {
    const page = await read(node, `${paths.events}?service=A&limit=3&before=${before}`);
    seen.push(...page.events);
    before = page.next;
    await node.register('a', `late-${seen.length}`);
  }
  t.equal(seen.map(({ instance }) => instance).join(), 'i6,i5,i4,i3,i2,i1,i0');
  t.equal((await told(node, `after=${seen[0].id}&service=a`)).length, 3);
  t.equal((await told(node, 'instance=i2')).length, 2);
  t.equal((await told(node, 'after=earlier:9000')).length, 17, 'all is news after a restart');
  for (const [query, status] of [
    ['limit=0', 400],
    ['limit=1001', 400],
    ['before=x', 400],
    ['before=earlier:1', 410],
  ]) {
    t.equal((await node.send('GET', `${paths.events}?${query}`)).status, status, query);
  }
});

t.test('only the latest events are kept', async (t) => {
  const events = new Events('run', new ManualClock());
  for (let n = 1; n <= MOST_EVENTS + 5; n++) events.add({ service: 's', message: String(n) });
  t.match(events.page({ before: 'run:8', limit: 10 }), {
    events: { length: 2, 1: { message: '6' } },
    next: null,
  });
});

t.test(
  'a service with no instances stays listed as down for an hour, and the API still answers 404',
  async (t) => {
    const clock = new ManualClock();
    const node = await startNode(t, { clock });
    const gauge = async () => /^waypost_registry_instances\{.*/m.exec(await read(node, '/metrics'))?.[0];
    for (const service of ['stock', 'back']) {
      await node.register(service, 'a');
      await node.cancel(service, 'a');
    }
    await node.register('back', 'b', { lease: '1d' });
    await node.cancel('back', 'nobody');
    clock.stall(EMPTIED_FOR_MS - 1);
    t.match(await read(node, paths.problems), {
      problems: { length: 1, 0: { service: 'stock', level: 'down', message: /its last instance, a, left$/ } },
      emptied: { length: 1 },
    });
    t.equal((await node.send('GET', paths.service('stock'))).status, 404);
    t.equal(await node.summary(), 'back/b=UP');
    t.match(await read(node, '/metrics'), 'waypost_registry_instances{service="stock",status="UP"} 0');
    clock.stall(1);
    t.strictSame(await read(node, paths.problems), { problems: [], emptied: [] });
    t.equal(await gauge(), 'waypost_registry_instances{service="back",status="UP"} 1');
    t.notMatch(await read(node, '/metrics'), 'stock');
  },
);
