// Needs redis-server. Released nodes and gateways share one Redis with today's.
import t from 'tap';
import { RedisServer } from '#harness/redis.js';
import { until } from '#harness/until.js';
import { startServer } from '../support/servers.js';
import { mixedPairs, today } from './released/builds.js';
import { startGateway, startRegistry } from './released/programs.js';
import { assertSameRecords, fill, instanceUrl, recordsOf, send } from './released/records.js';

async function startRedis(t) {
  const redis = await RedisServer.start();
  t.teardown(() => redis.close());
  return redis;
}

for (const [first, second] of mixedPairs) {
  t.test(`a node of ${second.name} joins one of ${first.name}`, async (t) => {
    const options = { flags: ['--redis', (await startRedis(t)).url] };
    const writer = await startRegistry(t, first, options);
    await fill(writer, 'stored');
    const stored = await recordsOf(writer, 'stored');
    // With its writer gone, a record can only have come from the keys.
    await writer.program.stop();
    const reader = await startRegistry(t, second, options);
    assertSameRecords(t, { [first.name]: stored, [second.name]: await recordsOf(reader, 'stored') });

    const peer = await startRegistry(t, first, options);
    await fill(peer, 'live');
    const statusAt = async (node, id) => (await send(instanceUrl(node, 'live', id))).status;
    await until(async () => (await statusAt(reader, 'spring-held')) === 'OUT_OF_SERVICE');
    assertSameRecords(t, {
      [first.name]: await recordsOf(peer, 'live'),
      [second.name]: await recordsOf(reader, 'live'),
    });

    await send(`${instanceUrl(reader, 'live', 'held')}/status`, 'DELETE');
    t.ok(await until(async () => (await statusAt(peer, 'held')) === 'UP'), 'lifts the other’s override');

    const renewedAt = async () => (await send(instanceUrl(peer, 'live', 'held'))).lease.renewedAt;
    const before = await renewedAt();
    const renewalArrives = async () => {
      await send(`${instanceUrl(reader, 'live', 'held')}/renew`, 'POST');
      return (await renewedAt()) > before + 100;
    };
    t.ok(await until(renewalArrives, { intervalMs: 100 }), 'renews the other’s instance');

    await send(instanceUrl(reader, 'live', 'held'), 'DELETE');
    const isGone = async () => (await fetch(instanceUrl(peer, 'live', 'held'))).status === 404;
    t.ok(await until(isGone), 'and removes it');
  });

  t.test(`a node of ${second.name} finds the table that ${first.name} wrote lost`, async (t) => {
    const redis = await startRedis(t);
    const options = { flags: ['--redis', redis.url] };
    const writer = await startRegistry(t, first, options);
    await send(instanceUrl(writer, 's', 'a'), 'PUT', { port: 1, lease: '1h' });
    await redis.call('DEL', 'waypost:v1:table');
    const late = await startRegistry(t, second, options);
    const isListed = async () => (await fetch(instanceUrl(late, 's', 'a'))).ok;
    t.ok(await until(isListed), 'and it is refilled');

    const [older, newer] = first === today ? [late, writer] : [writer, late];
    const renew = async (node, query) =>
      (await fetch(`${instanceUrl(node, 's', 'b')}/renew?${query}`, { method: 'POST' })).status;
    await send(`${instanceUrl(older, 's', 'b')}?version=1`, 'PUT', { port: 2, lease: '1h' });
    await until(async () => (await renew(newer, 'version=1&status=UP')) === 204);
    t.equal(
      await renew(newer, 'version=2&status=DOWN'),
      404,
      'a record with no version is judged by its status',
    );

    await send(`${instanceUrl(newer, 's', 'c')}?version=1`, 'PUT', { port: 3, lease: '1h' });
    await send(`${instanceUrl(newer, 's', 'c')}/status`, 'PUT', { status: 'DOWN', keep: '1h' });
    const isOverridden = async () => (await send(instanceUrl(older, 's', 'c'))).status === 'DOWN';
    t.ok(await until(isOverridden), 'a version and a `keep` are read past');
    await send(`${instanceUrl(older, 's', 'c')}/status`, 'DELETE');
    const isLifted = async () => (await send(instanceUrl(newer, 's', 'c'))).status === 'UP';
    t.ok(await until(isLifted), 'and that override can be lifted');
    t.notMatch(older.program.output, /cannot be read|could not be read/);
  });

  t.test(`a gateway of ${second.name} goes on from the counts of ${first.name}`, async (t) => {
    const redis = await startRedis(t);
    const upstream = await startServer(t, (_request, response) => response.end());
    const limits = { caller: undefined, tenant: 'header:x-tenant' };
    const route = (by) => ({ url: upstream.url, rateLimit: { limit: 100, window: '1h', by } });
    const routes = Object.fromEntries(Object.entries(limits).map(([name, by]) => [name, route(by)]));
    const settings = { registry: { discover: false }, gateway: { redis: redis.url, routes } };
    const [earlier, later] = await Promise.all(
      [first, second].map((build) => startGateway(t, build, { settings })),
    );
    const call = ({ url }, name) => fetch(`${url}/${name}`, { headers: { 'x-tenant': 'acme' } });
    const counts = async () => {
      const keys = await redis.call('KEYS', '*');
      return Promise.all(keys.map(async (key) => Number(await redis.call('HGET', key, 'count'))));
    };
    const total = async () => (await counts()).reduce((sum, count) => sum + count, 0);

    for (const name of Object.keys(limits)) for (let sent = 0; sent < 99; sent++) await call(earlier, name);
    await until(async () => (await total()) === 198);
    await earlier.program.stop();

    for (const name of Object.keys(limits)) t.equal((await call(later, name)).status, 200, 'one is left');
    await until(async () => (await total()) === 200);
    t.strictSame(await counts(), [100, 100], 'both count under the same keys');
    // Redis's reply to that report may still be on its way, but far fewer than a fresh allowance get through.
    for (const name of Object.keys(limits)) {
      const isRefused = async () => (await call(later, name)).status === 429;
      t.ok(await until(isRefused, { timeoutMs: 5000, intervalMs: 200 }), `the limit by ${name} is reached`);
    }
  });
}
