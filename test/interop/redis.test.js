import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { systemClock } from '#core/clock.js';
import { paths } from '#core/protocol.js';
import { freePort } from '#harness/processes.js';
import { Link, RedisServer, startSentinelGroup } from '#harness/redis.js';
import { until } from '#harness/until.js';
import { registryBehaviour } from '../registry/behaviour.js';
import { startNode } from '../registry/support.js';
import { makeCertificates } from '../support/certificates.js';
import { example } from '../support/docs.js';

t.jobs = 4;

async function startRedis(t, settings) {
  const redis = await RedisServer.start(settings);
  t.teardown(() => redis.close());
  return redis;
}

/** Nodes whose clocks are days apart. */
function startNodes(t, urls, options) {
  const skewed = (days) => ({
    ...systemClock,
    nowMs: () => systemClock.nowMs() + days * 1e6,
    wallMs: () => Date.now() + days * 864e5,
  });
  return Promise.all(
    urls.map((redis, index) => startNode(t, { redis, clock: skewed(3 - 3 * index), ...options })),
  );
}

const health = async (node) => (await node.send('GET', '/health')).body.status;
const allAre = (nodes, read, expected) =>
  until(async () => (await Promise.all(nodes.map(read))).every((value) => value === expected));
const agree = (t, nodes, expected) =>
  t.resolves(
    allAre(nodes, (node) => node.summary(), expected),
    expected,
  );

function keepRenewing(t, node, id) {
  const timer = setInterval(() => node.renew('s', id).catch(() => {}), 200);
  t.teardown(() => clearInterval(timer));
}

t.test('on Redis', async (t) => {
  const { url } = await startRedis(t);
  registryBehaviour(t, await startNodes(t, [url, url, url]));
});

t.test(
  'while Redis is away nodes serve and evict nobody, and they converge when it returns empty',
  async (t) => {
    const redis = await startRedis(t);
    const nodes = await startNodes(t, [redis.url, redis.url]);
    const [a, b] = nodes;
    for (const id of ['cancelled', 'drained']) await a.register('s', id);
    await a.override('s', 'drained', 'OUT_OF_SERVICE');
    for (const id of ['live', 'dead']) await a.register('s', id, { lease: '2s' });
    keepRenewing(t, b, 'live');
    await redis.kill();
    await allAre(nodes, health, 'DEGRADED');
    t.equal((await b.cancel('s', 'cancelled')).status, 204);
    t.equal((await a.register('s', 'new')).status, 201);
    t.equal((await a.override('s', 'new', 'DOWN')).status, 503);
    await delay(3_000);
    t.equal(await a.summary(), 's/cancelled=UP s/dead=UP s/drained=OUT_OF_SERVICE s/live=UP s/new=DOWN');
    await redis.restart();
    const [late] = await startNodes(t, [redis.url]);
    t.match(await late.summary(), /s\/drained=OUT_OF_SERVICE s\/live=UP/, 'a new node waits for the refill');
    await agree(t, [...nodes, late], 's/drained=OUT_OF_SERVICE s/live=UP s/new=DOWN');
  },
);

for (const key of ['table', 'nodes', 'meta']) {
  t.test(`the loss of the key ${key} alone is noticed, and it is refilled`, async (t) => {
    const redis = await startRedis(t);
    const [a] = await startNodes(t, [redis.url]);
    await a.register('s', 'a');
    await a.override('s', 'a', 'DOWN');
    await redis.call('DEL', `waypost:v1:${key}`);
    const [late] = await startNodes(t, [redis.url]);
    await until(async () => (await health(late)) === 'UP');
    t.equal(await late.summary(), 's/a=DOWN');
    t.equal(await redis.call('EXISTS', `waypost:v1:${key}`), 1);
  });
}

t.test('the documented policy and ACL allow all that a node does', async (t) => {
  const lines = example('docs/operations.md', 'Setting up Redis').trim().split('\n');
  const redis = await startRedis(t, lines);
  const url = `redis://waypost:example-password@127.0.0.1:${redis.port}/1`;
  const [a, b] = await startNodes(t, [url, url]);
  await a.register('s', 'a');
  await a.send('PUT', paths.override('s', 'a'), { status: 'DOWN', keep: '1h' });
  await a.cancel('s', 'a');
  await agree(t, [a, b], '');
  await redis.call('FLUSHALL');
  await until(() => /Out of step/.test(b.logger.text));
  await allAre([a, b], health, 'UP');
  await a.close();
  const [late] = await startNodes(t, [url]);
  await late.register('s', 'a');
  await agree(t, [b, late], 's/a=DOWN');
  t.strictSame(await redis.call('ACL', 'LOG'), []);
});

t.test('a rollback brings back nothing cancelled, and a flush loses nothing', async (t) => {
  const redis = await startRedis(t, ['enable-debug-command local']);
  const nodes = await startNodes(t, [redis.url, redis.url]);
  const [a, b] = nodes;
  for (const id of ['cancelled', 'restored']) await a.register('s', id);
  await a.override('s', 'restored', 'OUT_OF_SERVICE');
  await redis.call('SAVE');
  await b.cancel('s', 'cancelled');
  await b.override('s', 'restored', null);
  await b.register('s', 'newer');
  const faults = [
    () => redis.call('DEBUG', 'RELOAD', 'NOSAVE'),
    () => redis.restart(),
    () => redis.call('FLUSHALL'),
  ];
  for (const fault of faults) {
    await fault();
    await until(async () => /"removed"/.test(await redis.call('HGET', 'waypost:v1:table', 'r:s/cancelled')));
    const [late] = await startNodes(t, [redis.url]);
    await agree(t, [...nodes, late], 's/newer=UP s/restored=UP');
    await late.close();
  }
});

t.test('a node cut off from Redis loses no instance, and writes on both sides survive', async (t) => {
  const redis = await startRedis(t);
  const link = await Link.to(redis.port);
  t.teardown(() => link.close());
  const nodes = await startNodes(t, [redis.url, `redis://127.0.0.1:${link.port}`]);
  const [connected, cutOff] = nodes;
  await connected.register('s', 'both');
  for (const id of ['here', 'there']) await connected.register('s', id, { lease: '2s' });
  keepRenewing(t, connected, 'here');
  keepRenewing(t, cutOff, 'there');
  const watches = await Promise.all(nodes.map((node) => node.watch()));
  await agree(t, nodes, 's/both=UP s/here=UP s/there=UP');
  link.cut();
  await connected.override('s', 'both', 'OUT_OF_SERVICE');
  await cutOff.register('s', 'both', { port: 4000 });
  t.strictSame((await connected.drain('s', 'both')).body, { acknowledged: false });
  t.match((await connected.status()).store.nodes, [
    { self: true, silent: false },
    { self: false, silent: true },
  ]);
  link.heal();
  await agree(t, nodes, 's/both=OUT_OF_SERVICE s/here=UP s/there=UP');
  await allAre(nodes, async (node) => (await node.get('s', 'both')).port, 4000);
  t.strictSame(
    watches.flatMap((watch) => watch.events()).filter(({ name }) => name === 'remove'),
    [],
  );
});

t.test('eviction waits for a silent node only so long, and not at all for one that stopped', async (t) => {
  const redis = await startRedis(t);
  const link = await Link.to(redis.port);
  t.teardown(() => link.close());
  const urls = [redis.url, redis.url, `redis://127.0.0.1:${link.port}`];
  const [node, stopping] = await startNodes(t, urls, { nodeTimeout: '4s' });
  await stopping.close();
  await until(async () => (await node.status()).store.nodes.length === 2);
  link.cut();
  await node.register('s', 'dead', { lease: '500ms' });
  await agree(t, [node], '');
  t.match(node.logger.text, /Gave up on silent nodes.*\n.*Evicted/);
  t.equal(node.logger.lines.find(({ nodes }) => nodes).nodes.length, 1);
});

t.test('a starting node is not ready until it has the whole list', async (t) => {
  const redis = await startRedis(t);
  const [first] = await startNodes(t, [redis.url]);
  const metadata = { padding: 'x'.repeat(1_000) };
  for (let batch = 0; batch < 30; batch++) {
    await Promise.all(
      Array.from({ length: 50 }, (_, i) => first.register('s', `${batch}-${i}`, { metadata })),
    );
  }
  await redis.kill();
  const [second] = await startNodes(t, [redis.url]);
  t.match(await second.send('GET', '/health'), { status: 503, body: { status: 'STARTING' } });
  t.match((await second.send('GET', '/v1/services')).body, {
    status: 503,
    message: /waiting for the list in Redis/,
  });
  t.equal((await second.watch()).status, 503);
  t.equal((await second.register('s', 'early')).status, 201);
  await redis.restart();
  await allAre([second], health, 'UP');
  t.equal((await second.status()).instances, 1_501);
  await allAre([first], async (node) => (await node.status()).instances, 1_501);
});

t.test('nodes follow a Sentinel failover', async (t) => {
  const group = await startSentinelGroup();
  t.teardown(() => Promise.all(Object.values(group).map((server) => server.close())));
  const url = `redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${group.sentinel.port}/main`;
  const nodes = await startNodes(t, [url, url]);
  await nodes[0].register('s', 'before');
  await group.primary.kill();
  await nodes[1].register('s', 'during');
  await agree(t, nodes, 's/before=UP s/during=UP');
  t.equal(await group.replica.call('HLEN', 'waypost:v1:table'), 2);
});

t.test('TLS and a password work, and a wrong password stops the start', async (t) => {
  const { caFile, certFile, keyFile } = await makeCertificates(t);
  const port = await freePort();
  const tls = [`tls-cert-file ${certFile}`, `tls-key-file ${keyFile}`, 'tls-auth-clients no'];
  await startRedis(t, [...tls, `tls-port ${port}`, 'requirepass s3@cret']);
  const node = await startNode(t, { redis: `rediss://:s3%40cret@127.0.0.1:${port}`, redisCa: caFile });
  t.equal(await health(node), 'UP');
  const sentinelPort = await freePort();
  const watching = [`sentinel monitor main 127.0.0.1 ${port} 1`, 'sentinel auth-pass main s3@cret'];
  const secured = [
    `tls-port ${sentinelPort}`,
    `tls-ca-cert-file ${caFile}`,
    'tls-replication yes',
    'requirepass other',
  ];
  const sentinel = await RedisServer.start([...tls, ...secured, ...watching], ['--sentinel']);
  t.teardown(() => sentinel.close());
  const viaSentinel = {
    redis: `rediss+sentinel://:s3%40cret@127.0.0.1:${sentinelPort}/main`,
    redisCa: caFile,
  };
  t.equal(await health(await startNode(t, { ...viaSentinel, sentinelPassword: 'other' })), 'UP');
  t.equal(await health(await startNode(t, { ...viaSentinel, sentinelPassword: 'wrong' })), 'STARTING');
  const untrusting = await startNode(t, { redis: `rediss://:s3%40cret@127.0.0.1:${port}` });
  t.match(untrusting.logger.text, /certificate/);
  t.notMatch(node.logger.text + untrusting.logger.text, /cret/);
  for (const credentials of [':wrong@', '']) {
    const redis = `rediss://${credentials}127.0.0.1:${port}`;
    await t.rejects(startNode(t, { redis, redisCa: caFile }), /Redis refused the credentials/);
  }
});

t.test('another prefix or database is another registry', async (t) => {
  const { url } = await startRedis(t);
  const options = [{ redis: url }, { redis: url, redisPrefix: 'other' }, { redis: `${url}/1` }];
  const nodes = await Promise.all(options.map((one) => startNode(t, one)));
  for (const [index, node] of nodes.entries()) await node.register('s', String(index));
  t.strictSame(await Promise.all(nodes.map((node) => node.summary())), ['s/0=UP', 's/1=UP', 's/2=UP']);
});

t.test('the stored sample of format 1 opens, and its old tombstone is purged', async (t) => {
  const redis = await startRedis(t);
  const sample = JSON.parse(
    readFileSync(new URL('../registry/fixtures/redis-v1.json', import.meta.url), 'utf8'),
  );
  for (const [key, fields] of Object.entries(sample))
    await redis.call('HSET', key, ...Object.entries(fields).flat());
  const node = await startNode(t, { redis: redis.url });
  t.equal(await node.summary(), 'cart/n1:cart:8080=UP orders/a=OUT_OF_SERVICE');
  t.has(await node.get('orders', 'a'), {
    host: '10.0.0.1',
    zone: 'eu-1a',
    weight: 2,
    metadata: { note: 'größe' },
  });
  await until(async () => (await redis.call('HLEN', 'waypost:v1:table')) === 3, {
    timeoutMs: 30_000,
    intervalMs: 250,
  });
});
