// What the registry lists when it knows more than an instance last said.
import { get } from 'node:http';
import { connect } from 'node:net';
import t from 'tap';
import { register } from 'waypost/client';
import { systemClock } from '#core/clock.js';
import { StatusTally } from '#core/eureka/record.js';
import { PRESENCE_GRACE_MS, paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../support/clock.js';
import { startRelay } from '../support/discovery.js';
import { EurekaApi } from '../support/eureka.js';
import { memoryLogger } from '../support/log.js';
import { startNode, temporaryFolder } from './support.js';

async function start(t, options) {
  const clock = new ManualClock();
  const node = await startNode(t, { clock, ...options });
  const eureka = new EurekaApi(`${node.url}/eureka`);
  /** Waits for `count` dropped connections to be seen, as each makes a suspect once its grace is over. */
  const suspects = (count) =>
    until(async () => {
      clock.advance(PRESENCE_GRACE_MS / 4);
      return (await node.instances()).filter(({ suspect }) => suspect).length === count;
    });
  /** Registers and renews, and gives a way to crash. */
  const live = async (service, id, port, headers) => {
    await node.register(service, id, { port, lease: '15s' });
    await node.renew(service, id);
    const url = node.url + paths.presence(service, id);
    const presence = await new Promise((resolve) => get(url, { headers, agent: false }, resolve));
    return () => presence.on('error', () => {}).destroy();
  };
  return { ...node, clock, eureka, suspects, live };
}

async function startInstance(t, registry, options) {
  const settings = { registry, service: 's', id: 'a', host: '127.0.0.1', port: 1, logger: memoryLogger() };
  const registration = await register({ ...settings, ...options });
  t.teardown(() => registration.close());
}

t.test('a heartbeat mends a stale record, but undoes no edit and no drain', async (t) => {
  const node = await startNode(t);
  await startInstance(t, node.url, { renewalInterval: 20 });
  for (const stale of [{ status: 'DOWN' }, { status: 'OUT_OF_SERVICE' }, { weight: 7 }]) {
    await node.register('s', 'a', { port: 1, ...stale });
    const isTrue = ({ status, weight }) => status === 'UP' && weight === 1;
    await t.resolves(until(async () => isTrue(await node.get('s', 'a'))));
  }
  await node.send('POST', `${paths.drain('s', 'a')}?version=of-a-predecessor`);
  await t.resolves(until(async () => (await node.summary()) === 's/a=UP'));
  await node.send('PATCH', paths.metadata('s', 'a'), { note: 'edited' });
  await node.drain('s', 'a');
  const drainedAt = Date.now();
  await until(async () => (await node.get('s', 'a')).lease.renewedAt > drainedAt + 100);
  t.has(await node.get('s', 'a'), { status: 'OUT_OF_SERVICE', metadata: { note: 'edited' } });
  t.equal((await node.register('s', 'b', { renewInterval: '1s' })).body.lease.renewalIntervalMs, 1_000);
  t.equal((await node.send('POST', `${paths.renew('s', 'b')}?version=${'v'.repeat(65)}`)).status, 400);
});

t.test(
  'an override with `keep` outlives its record and a restart, until its time or its lifting',
  async (t) => {
    const dataDir = temporaryFolder();
    const ids = ['kept', 'lifted', 'over', 'plain'];
    const keeps = { kept: '1h', lifted: '1h', over: '1s' };
    const first = await start(t, { dataDir });
    for (const id of ids) {
      await first.register('s', id, { lease: '15s' });
      await first.send('PUT', paths.override('s', id), { status: 'DOWN', keep: keeps[id] });
    }
    first.clock.advance(17_000);
    t.equal(await first.summary(), '');
    t.equal((await first.override('s', 'lifted', null)).status, 204);
    t.equal((await first.override('s', 'over', null)).status, 404);
    await first.close();
    // The second start reads the journal as the first one rewrote it.
    await (await startNode(t, { dataDir, clock: first.clock })).close();
    const node = await startNode(t, { dataDir, clock: first.clock });
    for (const id of ids) await node.register('s', id);
    t.equal(await node.summary(), 's/kept=DOWN s/lifted=UP s/over=UP s/plain=UP');
    t.equal(
      (await node.send('PUT', paths.override('s', 'kept'), { status: 'DOWN', keep: '31d' })).status,
      400,
    );
  },
);

t.test('a dead record is not used once another service has its address', async (t) => {
  await t.test('when it is a suspect', async (t) => {
    const node = await start(t);
    (await node.live('orders', 'a', 1))();
    await node.suspects(1);
    t.equal(await node.summary(), 'orders/a=UP');
    await node.register('billing', 'b', { port: 1 });
    t.equal(await node.summary(), 'billing/b=UP orders/a=DOWN');
    t.equal((await node.eureka.instance('ORDERS', 'a')).status, 'DOWN');
  });
  await t.test('when its connection has only just dropped', async (t) => {
    const node = await start(t);
    (await node.live('orders', 'a', 1))();
    const claimed = async () => (await node.register('billing', 'b', { port: 1 })) && node.summary();
    await t.resolves(until(async () => (await claimed()) === 'billing/b=UP orders/a=DOWN'));
  });
  await t.test("when it misses a heartbeat, also under Eureka's other name for its host", async (t) => {
    const node = await start(t);
    await node.eureka.register('ORDERS', 'a', { hostName: 'box' });
    await node.register('billing', 'b', { port: 8080 });
    node.clock.advance(45_200);
    t.equal(await node.summary(), 'billing/b=UP orders/a=DOWN');
    t.equal(await node.eureka.status('PUT', 'apps/ORDERS/a'), 200);
    t.equal(await node.summary(), 'billing/b=UP orders/a=UP', 'and it is back if it was alive after all');
  });
  await t.test("however the host is spelt, and at either of Eureka's ports", async (t) => {
    const node = await start(t);
    const spellings = [
      ['localhost', '127.0.0.1'],
      ['Box.test.', 'box.test'],
      ['0:0:0:0:0:0:0:1', '::1'],
      ['::ffff:127.0.0.2', '127.0.0.2'],
    ];
    for (const [index, [host, other]] of spellings.entries()) {
      await node.register('orders', `o${index}`, { host, port: index + 1, lease: '1m' });
      await node.register('billing', `b${index}`, { host: other, port: index + 1 });
    }
    for (const port of [8080, 8443]) {
      await node.eureka.register('ORDERS', `at${port}`, {
        hostName: `h${port}`,
        securePort: { $: 8443, '@enabled': 'true' },
      });
      await node.register('billing', `at${port}`, { host: `h${port}`, port });
    }
    node.clock.advance(45_200);
    t.notMatch(await node.summary(), /orders\S+=UP|billing\S+=DOWN/);
  });
  await t.test('but one process may have two names, and be late with either', async (t) => {
    const node = await start(t);
    for (const service of ['orders', 'billing']) await node.register(service, 'a', { lease: '15s' });
    await node.renew('orders', 'a');
    node.clock.advance(14_000);
    t.equal(await node.summary(), 'billing/a=UP orders/a=UP');
  });
});

t.test("Eureka's clients see suspects as DOWN while a live instance exists", async (t) => {
  const node = await start(t);
  const crashes = await Promise.all([0, 1, 2].map((n) => node.live('s', `i${n}`, n + 1)));
  const shown = async () => {
    const lists = await Promise.all(['apps', 'apps/delta', 'vips/s'].map((path) => node.eureka.list(path)));
    const tally = new StatusTally();
    for (const instance of lists[0]) tally.replace(undefined, instance);
    t.equal((await node.eureka.send('GET', 'apps/delta')).json.applications.apps__hashcode, tally.hashcode);
    return [...new Set(lists.map((list) => list.map(({ status }) => status).join(' ')))];
  };
  for (const crash of crashes.slice(1)) crash();
  await node.suspects(2);
  t.strictSame(await shown(), ['UP DOWN DOWN']);
  crashes[0]();
  await node.suspects(3);
  t.strictSame(await shown(), ['UP UP UP']);
  await node.renew('s', 'i1');
  t.strictSame(await shown(), ['DOWN UP DOWN']);
});

t.test("a weight of 1 is listed whenever a service's weights differ", async (t) => {
  const node = await start(t);
  const weights = async () => (await node.eureka.list('apps')).map(({ metadata }) => metadata.weight);
  await node.register('s', 'a');
  await node.eureka.register('S', 'b');
  t.strictSame(await weights(), [undefined, undefined]);
  await node.register('s', 'c', { weight: 3 });
  t.strictSame(await weights(), ['1', '1', '3']);
  await node.cancel('s', 'c');
  t.strictSame(await weights(), [undefined, undefined]);
});

t.test('closed connections are deaths and pause nothing, unless they came through a proxy', async (t) => {
  for (const [headers, expected] of [
    [{}, ['UP', 0]],
    [{ 'x-forwarded-for': '127.0.0.2' }, ['DEGRADED', 2]],
  ]) {
    const node = await start(t);
    for (const port of [1, 2]) (await node.live(`s${port}`, 'a', port, headers))();
    await node.suspects(2);
    node.clock.advance(16_000);
    t.strictSame(
      [(await node.send('GET', '/health')).body.status, (await node.status()).instances],
      expected,
    );
  }
});

t.test('a proxy that adds no header is known by its port', async (t) => {
  const node = await start(t);
  const relay = await startRelay(t, node.port);
  // On a clock that stands still they never reconnect, as if the proxy stayed away.
  for (const port of [1, 2])
    await startInstance(t, relay.url, { id: `i${port}`, port, clock: new ManualClock() });
  await until(() => relay.sent.match(/presence/g).length === 2);
  for (const id of ['i1', 'i2']) await node.renew('s', id);
  relay.cut();
  await node.suspects(2);
  node.clock.advance(16_000);
  t.has(await node.status(), { instances: 2, selfPreservation: { active: true } });
});

t.test("a Eureka client whose clock is behind its predecessor's does not stay DOWN", async (t) => {
  const { eureka, summary } = await start(t);
  const beat = () => eureka.status('PUT', 'apps/S/a?status=UP&lastDirtyTimestamp=5');
  await eureka.register('S', 'a', { status: 'DOWN', lastDirtyTimestamp: 9 });
  await eureka.register('S', 'a', { lastDirtyTimestamp: 5 });
  t.strictSame([await beat(), await summary()], [404, 's/a=DOWN'], 'the heartbeat may be a late one');
  await eureka.register('S', 'a', { lastDirtyTimestamp: 5 });
  t.strictSame([await beat(), await summary()], [200, 's/a=UP']);
});

t.test(
  'after a stall, a write whose sender did not wait is dropped only if there are other nodes',
  async (t) => {
    const peer = await startNode(t);
    await peer.register('other', 'a');
    for (const [peers, status] of [
      [[], 404],
      [[`${peer.url}/eureka`], 204],
    ]) {
      let stallMs = 0;
      const clock = { ...systemClock, nowMs: () => systemClock.nowMs() + stallMs };
      const node = await startNode(t, { clock, peers });
      await node.register('s', 'a');
      stallMs = 1_000;
      const request = `DELETE ${paths.instance('s', 'a')} HTTP/1.1\r\nhost: 127.0.0.1\r\n\r\n`;
      await connect(node.port, '127.0.0.1').end(request).toArray();
      t.equal((await node.register('s', 'b')).status, 201, 'a sender that waits is served');
      t.equal((await node.renew('s', 'a')).status, status);
    }
  },
);
