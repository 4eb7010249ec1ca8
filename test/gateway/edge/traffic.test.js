import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { register } from 'waypost/client';
import { startRegistry } from 'waypost/registry';
import { until } from '#harness/until.js';
import { ManualClock, seededRandom } from '../../support/clock.js';
import { ask, startEdge } from '../../support/edge.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

const servicesAt = (servers) =>
  Object.fromEntries(Object.entries(servers).map(([name, { address }]) => [name, { servers: [address] }]));

/** The name of the echo server that answers each of `count` requests. */
async function answerers(edge, count, headersFor = () => ({})) {
  const names = [];
  for (let i = 0; i < count; i++) names.push((await edge.ask('/shop', { headers: headersFor(i) })).json.name);
  return names;
}

const share = (names, name) => names.filter((candidate) => candidate === name).length;

/** One metric, summed by one of its labels. */
async function counted({ gateway }, metric, label) {
  const { text } = await ask(`${gateway.adminUrl}/metrics`);
  const rows = text.matchAll(
    new RegExp(`^waypost_gateway_${metric}\\{.*${label}="(.+?)".*\\} (\\d+)$`, 'gm'),
  );
  const sums = {};
  for (const [, name, value] of rows) sums[name] = (sums[name] ?? 0) + Number(value);
  return sums;
}

const shadowOutcomes = (edge) => counted(edge, 'shadow_requests_total', 'outcome');

t.test('a split gives another service its percentage: by chance, sticky or forced', async (t) => {
  const services = servicesAt({ orders: await startEcho(t, 'old'), 'orders-v2': await startEcho(t, 'new') });
  const routes = (percent) => ({
    shop: {
      service: 'orders',
      split: { 'orders-v2': percent },
      splitBy: 'cookie:id',
      splitHeader: 'x-variant',
    },
  });
  const edge = await startEdge(t, { routes: routes(20) }, { services, random: seededRandom(1) });
  const byChance = share(await answerers(edge, 100), 'new');
  t.ok(byChance >= 10 && byChance <= 30, `${byChance} of 100`);
  t.strictSame(await counted(edge, 'split_requests_total', 'variant'), {
    'orders-v2': byChance,
    default: 100 - byChance,
  });

  const users = (more) => answerers(edge, 30, (i) => ({ cookie: `id=user-${i}`, ...more }));
  const before = await users();
  t.strictSame(await users(), before);
  t.equal(share(await users({ 'x-variant': 'Orders-V2' }), 'new'), 30);
  t.equal(share(await users({ 'x-variant': 'default' }), 'old'), 30);
  await edge.reload({ routes: routes(60) });
  const after = await users({ 'x-variant': 'no-such-variant' });
  t.ok(share(before, 'new') > 0 && share(after, 'new') > share(before, 'new'));
  t.ok(
    before.every((name, i) => name === 'old' || after[i] === 'new'),
    'a growing share keeps those it had',
  );
  t.equal(await edge.status('/orders-v2/x'), 404, 'no automatic route leads around the split');
});

t.test('a canary by metadata gets its share and no more, and its absence fails nobody', async (t) => {
  const logger = memoryLogger();
  const registry = await startRegistry({ port: 0, logger });
  t.teardown(() => registry.close());
  const enrol = async (version) => {
    const { host, port } = await startEcho(t, version);
    const metadata = { version };
    const registration = await register({
      registry: registry.url,
      service: 'orders',
      host,
      port,
      metadata,
      logger,
    });
    t.teardown(() => registration.close());
    return registration;
  };
  const [, canary] = [await enrol('1'), await enrol('2')];
  const split = { canary: { percent: 10, metadata: { version: 2 } } };
  const edge = await startEdge(
    t,
    { routes: { shop: { service: 'orders', split, splitHeader: 'x-variant' } } },
    { registry: { url: registry.url }, random: seededRandom(2) },
  );
  const served = share(await answerers(edge, 60), '2');
  t.ok(served > 0 && served < 15, `${served} of 60`);
  t.has(await counted(edge, 'split_requests_total', 'variant'), { canary: served });
  await canary.close();
  t.strictSame(await answerers(edge, 2, () => ({ 'x-variant': 'canary' })), ['1', '1']);
});

t.test('a shadow gets copies with their bodies; its answers are dropped and compared', async (t) => {
  const [orders, next] = [await startEcho(t, 'real'), await startEcho(t, 'shadow')];
  const broken = await startServer(t, (_request, response) => response.writeHead(404).end('gone'));
  const routes = {
    shop: { service: 'orders', shadow: { service: 'next', maxBodySize: 10 } },
    differs: { service: 'orders', shadow: 'broken' },
    never: { service: 'orders', shadow: { service: 'next', percent: 0 } },
    guarded: { service: 'orders', shadow: 'next', deny: '127.0.0.1' },
  };
  const edge = await startEdge(t, { routes }, { services: servicesAt({ orders, next, broken }) });
  const put = (body) => edge.ask('/shop/a%20b?q=1', { method: 'PUT', body, headers: { 'x-note': 'kept' } });
  t.has(await put('far over ten bytes'), { json: { name: 'real', body: 'far over ten bytes' } });
  t.strictSame([await edge.status('/never'), await edge.status('/guarded')], [200, 403]);
  t.has(await put(['in ', 'pieces']), { json: { name: 'real', body: 'in pieces' } });
  t.has(await edge.ask('/differs'), { status: 200, json: { name: 'real' } });

  const outcomes = await until(async () => {
    const soFar = await shadowOutcomes(edge);
    return soFar.matched + soFar.mismatched === 2 && soFar;
  });
  t.strictSame(outcomes, { matched: 1, mismatched: 1, failed: 0, skipped: 1 });
  t.equal(next.requests.length, 1);
  t.has(next.requests[0], {
    method: 'PUT',
    url: '/a%20b?q=1',
    body: 'in pieces',
    headers: { 'x-note': 'kept' },
  });
});

t.test('a slow or dead shadow never touches the real call', async (t) => {
  const clock = new ManualClock();
  const held = [];
  const next = await startServer(t, (request) => held.push(request));
  const edge = await startEdge(
    t,
    { routes: { shop: { service: 'orders', shadow: { service: 'next', maxInFlight: 2, timeout: '1s' } } } },
    { services: servicesAt({ orders: await startEcho(t, 'real'), next }), clock },
  );
  t.equal(share(await answerers(edge, 5), 'real'), 5);
  await until(() => held.length === 2);
  t.has(await shadowOutcomes(edge), { skipped: 3, failed: 0 });
  clock.advance(1000);
  await until(() => held.every(({ socket }) => socket.destroyed));
  t.has(await shadowOutcomes(edge), { failed: 2 });

  await next.close();
  t.equal(share(await answerers(edge, 2), 'real'), 2);
  await until(async () => {
    clock.advance(100);
    return (await shadowOutcomes(edge)).failed === 4;
  });
});

t.test('mocks answer inline or from a file, always or when asked', async (t) => {
  const file = join(t.testdir({ 'items.json': '["é"]' }), 'items.json');
  const routes = {
    inline: { mock: { status: 201, headers: { 'X-Mock': 1 }, body: { id: 7 } } },
    items: { mock: { file } },
    shop: { url: (await startEcho(t)).url, mock: { body: 'pretend', whenHeader: 'x-mock' } },
  };
  const { ask, reload } = await startEdge(t, { routes });
  t.has(await ask('/inline'), { status: 201, headers: { 'x-mock': '1' }, json: { id: 7 } });
  t.strictSame((await ask('/items')).json, ['é']);
  t.has(await ask('/shop', { headers: { 'x-mock': 'yes' } }), {
    text: 'pretend',
    headers: { vary: 'x-mock' },
  });
  t.has(await ask('/shop'), { json: { name: 'echo' } });

  writeFileSync(file, '["new"]');
  await reload();
  t.strictSame((await ask('/items')).json, ['new']);
  await t.rejects(reload({ routes: { items: { mock: { file: `${file}.gone` } } } }), /mock.file: cannot use/);
  t.strictSame((await ask('/items')).json, ['new']);
});

t.test('a delayed mock waits, and leaves no timer behind a caller who hangs up', async (t) => {
  const clock = new ManualClock();
  let arrived = 0;
  const filters = [{ name: 'count', phase: 'pre', run: () => void arrived++ }];
  const edge = await startEdge(
    t,
    { routes: { slow: { mock: { body: 'late', delay: '2s' } } } },
    { clock, filters },
  );
  const idleTimers = clock.pendingTimers;
  const leaver = edge.ask('/slow');
  await until(() => arrived === 1);
  leaver.hangUp();
  await until(() => clock.pendingTimers === idleTimers);

  const reply = edge.ask('/slow');
  await until(() => arrived === 2);
  clock.advance(1999);
  t.equal(await Promise.race([reply, edge.status('/elsewhere')]), 404);
  clock.advance(1);
  t.equal((await reply).text, 'late');
});
