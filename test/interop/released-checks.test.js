// Needs redis-server. A released node, which knows nothing of probes, shares a Redis with today's.
import t from 'tap';
import { RedisServer } from '#harness/redis.js';
import { until } from '#harness/until.js';
import { api, startNode, temporaryFolder } from '../registry/support.js';
import { startAnswering } from '../support/calls.js';
import { releases, today } from './released/builds.js';
import { startRegistry } from './released/programs.js';

const CHECK = { http: '/', interval: 100 };
const becomes = (node, id, status) => until(async () => (await node.get('s', id)).status === status);

for (const release of releases) {
  t.test(`checks in a cluster with a node of ${release.name}`, async (t) => {
    const redis = await RedisServer.start();
    t.teardown(() => redis.close());
    const [server, db] = [await startAnswering(t, 200), await startAnswering(t, 200)];
    const settings = {
      registry: { services: { s: [{ id: 'db', host: db.host, port: db.port, check: CHECK }] } },
    };
    const start = async (build, more) => {
      const started = await startRegistry(t, build, { flags: ['--redis', redis.url], ...more });
      return { ...started, ...api(started.url) };
    };
    const [old, one, two] = await Promise.all([
      start(release),
      start(today, { settings }),
      start(today, { settings }),
    ]);
    const ids = Array.from({ length: 12 }, (_, n) => `i${n}`);
    for (const id of ids) await one.register('s', id, { port: server.port, lease: '2s', check: CHECK });
    const probed = async (node) => (await node.status()).checks.probed;
    t.ok(await until(async () => (await probed(one)) + (await probed(two)) === 13), 'one node probes each');
    const all = (node, status) => Promise.all(ids.map((id) => becomes(node, id, status)));

    server.status = 503;
    await all(old, 'DOWN');
    await old.send('PATCH', '/v1/services/s/instances/i0/metadata', { note: 'rewritten' });
    await until(async () => (await two.get('s', 'i0')).metadata.note);
    const kept = { status: 'DOWN', ownStatus: 'UP', check: { http: '/' }, lease: { durationMs: 2000 } };
    t.has(await two.get('s', 'i0'), kept, 'a record that it rewrites keeps its check and its verdict');
    await old.override('s', 'i1', 'UP');
    t.ok(await becomes(old, 'i1', 'UP'), 'its override beats the probe, there too');
    await old.override('s', 'i1', null);
    await becomes(old, 'i1', 'DOWN');

    const [dying, surviving] = (await probed(one)) > 0 ? [one, two] : [two, one];
    await dying.program.stop('SIGKILL');
    server.status = 200;
    await all(old, 'UP');
    t.equal(await probed(surviving), 13, 'the other takes over');
    await old.cancel('s', 'db');
    t.ok(await becomes(old, 'db', 'UP'), 'a declared instance that it removes comes back');

    // Its eviction waits for the killed node, unless that is back and leaves in good order.
    const port = new URL(dying.url).port;
    const back = await startNode(t, { port, redis: redis.url });
    await until(async () => (await back.status()).ready);
    await Promise.all([back.close(), surviving.program.stop()]);
    await old.register('s', 'plain', { lease: '3s' });
    await becomes(old, 'plain', 404);
    t.equal((await old.instances()).length, 13, 'left alone for more than a lease, it evicts none of them');
    t.notMatch(old.program.output, /cannot be read|could not be read|"level":(50|"error")/);

    await startNode(t, { redis: redis.url, ...settings.registry });
    await server.close();
    t.ok(
      await until(async () => (await old.summary()) === 's/db=UP', { timeoutMs: 30_000 }),
      'a new node does',
    );
  });

  t.test(`${release.name} opens a journal that holds checks`, async (t) => {
    const [server, dataDir] = [await startAnswering(t, 503), temporaryFolder()];
    const first = await startNode(t, { dataDir });
    await first.register('s', 'a', { port: server.port, check: CHECK });
    await becomes(first, 'a', 'DOWN');
    await first.close();
    const old = await startRegistry(t, release, { flags: ['--data-dir', dataDir] });
    t.equal(await api(old.url).summary(), 's/a=DOWN');
    await old.program.stop();
    server.status = 200;
    t.ok(
      await becomes(await startNode(t, { dataDir }), 'a', 'UP'),
      'and leaves them in the file that it writes',
    );
  });
}
