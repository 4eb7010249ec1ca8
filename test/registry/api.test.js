import t from 'tap';
import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../support/clock.js';
import { registryBehaviour } from './behaviour.js';
import { startNode, temporaryFolder } from './support.js';

t.jobs = 3;

for (const store of ['memory', 'disk']) {
  t.test(`on ${store}`, async (t) => {
    const node = await startNode(t, store === 'disk' ? { dataDir: temporaryFolder() } : {});
    t.equal((await node.status()).store.kind, store);
    registryBehaviour(t, [node, node, node]);
  });
}

t.test('a port is enough to register, whatever the content type', async (t) => {
  const node = await startNode(t);
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const { status, body } = await node.send('POST', paths.instances('orders'), '\ufeff{"port":3001}', headers);
  t.equal(status, 201);
  t.has(body, {
    id: '127.0.0.1:3001',
    host: '127.0.0.1',
    lease: { durationMs: 15_000, renewalIntervalMs: 5_000 },
  });
  t.equal(
    (await node.send('POST', paths.instances('orders'), { host: '[::1]', port: 1 })).body.id,
    '[::1]:1',
  );
  t.equal((await node.register('orders', 'a/b c?#%é')).body.id, 'a/b c?#%é');
});

t.test('the next read shows each change, in every cached form', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  const statuses = async () => {
    const watch = await node.watch();
    const forms = [(await watch.next('snapshot')).data, (await node.send('GET', paths.service('s'))).body];
    return [...forms.map(({ instances }) => instances), await node.instances()].map((list) =>
      list.map((i) => i.status).join(),
    );
  };
  await node.register('s', 'a');
  t.strictSame(await statuses(), ['UP', 'UP', 'UP']);
  await node.register('s', 'b', { status: 'DOWN' });
  t.strictSame(await statuses(), ['UP,DOWN', 'UP,DOWN', 'UP,DOWN']);
  await node.cancel('s', 'a');
  t.strictSame(await statuses(), ['DOWN', 'DOWN', 'DOWN']);
  clock.advance(1_000);
  await node.renew('s', 'b');
  t.equal((await node.instances())[0].lease.renewedAt, clock.wallMs());
});

t.test('bad input is refused with its cause, and changes nothing', async (t) => {
  const node = await startNode(t);
  const deep = `{"port":1,"metadata":{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}}`;
  const cases = [
    [undefined, 400, /not JSON/],
    ['{"port":', 400, /not JSON/],
    [Buffer.from('{"port":1,"zone":"\xff"}', 'latin1'), 400, /not JSON/],
    ['[]', 400, /expected a JSON object/],
    [{}, 400, /^port:/],
    [{ port: 70_000 }, 400, /^port:/],
    [{ port: 1, leese: 5 }, 400, /leese/],
    [{ port: 1, lease: 15 }, 400, /^lease: expected from 100ms/],
    [{ port: 1, status: 'up' }, 400, /^status:/],
    [{ port: 1, host: 'a@b/c' }, 400, /^host must/],
    [{ port: 1, host: 'localhost:3000' }, 400, /no port/],
    [{ port: 1, id: '..' }, 400, /^id cannot/],
    [{ port: 1, id: 'a\nb' }, 400, /control character/],
    [{ port: 1, id: 'x'.repeat(513) }, 400, /limits\.nameLength/],
    [deep, 400, /^metadata\.a: expected text/],
    [{ port: 1, metadata: { a: 'x'.repeat(33_000) } }, 400, /limits\.metadataSize/],
    [{ port: 1, zone: 'x'.repeat(270_000) }, 413, /limits\.bodySize/],
  ];
  for (const [body, status, message] of cases) {
    t.match((await node.send('POST', paths.instances('s'), body)).body, { status, message }, String(message));
  }
  t.match((await node.register('a,b', 'a')).body.message, /comma/);
  t.match((await node.register('s', 'a', { id: 'b' })).body.message, /differs/);
  t.match((await node.register('s', 'x'.repeat(6_000))).body.message, /limits\.nameLength/);
  t.match((await node.send('GET', '/v1/services/%zz')).body, { status: 400, message: /encoded/ });
  t.equal(await node.summary(), '');
});

t.test('a full registry refuses newcomers and keeps serving those it has', async (t) => {
  const node = await startNode(t, { limits: { instances: 1, watchers: 1, metadataSize: 20 } });
  await node.register('s', 'a', { metadata: { a: '12345' } });
  t.match((await node.register('s', 'b')).body, { status: 507, message: /limits\.instances/ });
  t.equal((await node.send('PATCH', paths.metadata('s', 'a'), { b: '12345' })).status, 400);
  t.equal((await node.register('s', 'a')).status, 200);
  const watch = await node.watch();
  t.match((await node.send('GET', paths.watch())).body, { status: 503, message: /limits\.watchers/ });
  watch.drop();
  await until(async () => (await node.watch()).status === 200);
});

t.test('a watch resumes from its position, and starts afresh from any other', async (t) => {
  const node = await startNode(t);
  const opening = async (query, headers) => {
    const watch = await node.watch(query, headers);
    await watch.next('synced');
    return watch
      .events()
      .map(({ name, data }) => (name === 'hello' ? `resumed=${data.resumed}` : name))
      .join(' ');
  };
  await node.register('s', 'a');
  const { position } = (await node.send('GET', paths.services)).body;
  await node.register('s', 'b');
  await node.register('other', 'b');
  await node.cancel('s', 'a');
  t.equal(await opening({ services: ['S'], position }), 'resumed=true put remove synced');
  t.equal(
    await opening({ position: 'x:1' }, { 'last-event-id': position }),
    'resumed=true put put remove synced',
  );
  for (const stale of ['0123456789ab:1', `${position}99`, 'nonsense']) {
    t.equal(await opening({ services: ['s'], position: stale }), 'resumed=false snapshot synced');
  }
  t.equal(await opening({ services: [] }), 'resumed=false synced');
});

t.test('a watcher that stops answering pings is cut off', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  const [answering, silent] = [
    await node.watch({ acknowledge: true }),
    await node.watch({ acknowledge: true }),
  ];
  await node.watch();
  const { watcher } = (await answering.next('hello')).data;
  for (let ping = 0; ping < 4; ping++) {
    clock.advance(5_000);
    await answering.next('ping');
    await node.send('POST', paths.acknowledge(watcher));
  }
  await silent.closed;
  t.equal((await node.status()).watchers, 2);
  t.equal((await node.send('POST', paths.acknowledge('unknown'))).status, 404);
});

t.test('a drain gives up on a silent watcher after 5 s, and does not wait for one that left', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  await node.register('s', 'a');
  await node.override('s', 'a', 'UP');
  const watch = await node.watch({ acknowledge: true });
  const first = node.drain('s', 'a');
  await watch.next('drain');
  clock.advance(5_000);
  t.strictSame((await first).body, { acknowledged: false });
  t.equal(await node.summary(), 's/a=OUT_OF_SERVICE');
  const second = node.drain('s', 'a');
  await watch.next('drain');
  watch.drop();
  t.strictSame((await second).body, { acknowledged: true });
});

t.test("waiting out an operator's drain leaves the own status alone, so it can be undone", async (t) => {
  const node = await startNode(t);
  await node.register('s', 'a');
  await node.override('s', 'a', 'OUT_OF_SERVICE');
  await node.drain('s', 'a');
  t.equal((await node.override('s', 'a', null)).body.status, 'UP');
});

t.test('a newer presence replaces the older, and stopping suspects nobody and leaves no timer', async (t) => {
  const clock = new ManualClock();
  const node = await startNode(t, { clock });
  await node.register('s', 'a');
  t.equal((await node.presence('s', 'unknown')).status, 404);
  const older = await node.presence('s', 'a');
  const newer = await node.presence('s', 'a');
  await older.closed;
  clock.advance(2_000);
  const watch = await node.watch();
  await node.close();
  await Promise.all([newer.closed, watch.closed]);
  t.notMatch(JSON.stringify(watch.events()), /"suspect":true/);
  await until(() => clock.pendingTimers === 0);
});

t.test('the OpenAPI description resolves, and covers the paths that clients use', async (t) => {
  const node = await startNode(t);
  const { body } = await node.send('GET', '/v1/openapi.json');
  for (const [, name] of JSON.stringify(body).matchAll(/"#\/components\/schemas\/(\w+)"/g)) {
    if (!body.components.schemas[name]) t.fail(`no schema ${name}`);
  }
  for (const { 0: name, 1: path } of Object.entries(paths)) {
    const first = name === 'acknowledge' ? ['{watcher}'] : ['{service}', '{id}'];
    t.ok(body.paths[typeof path === 'string' ? path : decodeURIComponent(path(...first))], name);
  }
  const documented = Object.keys(body.components.schemas.Instance.properties);
  await node.register('s', 'a');
  const kept = await node.send('PUT', paths.override('s', 'a'), { status: 'DOWN', keep: '1h' });
  // Only an instance that registered through Eureka's API has VIP addresses of its own, and few are probed.
  t.strictSame(
    Object.keys(kept.body),
    documented.filter((key) => !['vips', 'check', 'declared'].includes(key)),
  );
});
