// Needs redis-server.
import { Agent } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { systemClock } from '#core/clock.js';
import { MemoryLimiter } from '#gateway/edge/rate-limit/limiter.js';
import { freePort, waypost } from '#harness/processes.js';
import { Link, RedisServer } from '#harness/redis.js';
import { until } from '#harness/until.js';
import { ask } from '../support/edge.js';
import { memoryLogger } from '../support/log.js';
import { startServer } from '../support/servers.js';

const server = await RedisServer.start();
t.teardown(() => server.close());
const link = await Link.to(server.port);
t.teardown(() => link.close());
const redis = `redis://127.0.0.1:${link.port}`;

async function storedCounts(pattern) {
  const keys = await server.call('KEYS', pattern);
  return Promise.all(keys.map((key) => server.call('HGET', key, 'count')));
}

const served = new Map();
const upstream = await startServer(t, ({ headers }, response) => {
  served.set(headers['x-run'], (served.get(headers['x-run']) ?? 0) + 1);
  response.end();
});
const rateLimit = { limit: 1000, window: '1m', by: 'header:x-run' };
const settings = {
  registry: { discover: false },
  gateway: { redis, routes: { shop: { url: upstream.url, rateLimit } } },
};
const file = join(t.testdir({ 'waypost.json': JSON.stringify(settings) }), 'waypost.json');
const agent = new Agent({ keepAlive: true });
t.teardown(() => agent.destroy());

const gateways = await Promise.all(
  [1, 2, 3].map(async () => {
    const port = await freePort();
    const program = waypost(['gateway', '--config', file, '--port', port, '--admin-port', 0]);
    t.teardown(() => program.stop());
    const call = (run) => ask(`http://127.0.0.1:${port}/shop`, { agent, headers: { 'x-run': run } });
    await until(() => call('warm-up'), { timeoutMs: 60_000, intervalMs: 100 });
    return { program, call };
  }),
);
await until(async () => (await storedCounts('*'))[0] === '3');

/** Spreads requests over the gateways from 30 callers, as fast as they are answered. Gives counts by status. */
async function offer(run, total, onEach = () => undefined) {
  const statuses = {};
  let sent = 0;
  const caller = async (_, index) => {
    while (sent < total) {
      onEach(sent++);
      const { status } = await gateways[index % 3].call(run);
      statuses[status] = (statuses[status] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: 30 }, caller));
  return statuses;
}

t.test('three gateways, offered ten times a limit of 1,000 a minute, admit within 10% of it', async (t) => {
  const statuses = await offer('shared', 10_000);
  t.strictSame(Object.keys(statuses), ['200', '429']);
  t.ok(statuses[200] >= 1000 && statuses[200] <= 1100, `admitted ${statuses[200]}`);
  t.equal(served.get('shared'), statuses[200]);
});

t.test('keys carry the prefix and the format, hide the header, and expire', async (t) => {
  const keys = await server.call('KEYS', '*');
  t.equal(keys.length, 2);
  for (const key of keys) {
    t.match(key, /^waypost:ratelimit:v1:[\w-]{12}:[\w-]{43}$/);
    const leftMs = await server.call('PTTL', key);
    t.ok(leftMs > 0 && leftMs <= 60_000);
  }
});

t.test('what a queue borrowed is owed by every gateway in the next window', async (t) => {
  const [first, second] = [1, 2].map(() => {
    const limiter = new MemoryLimiter({ clock: systemClock, logger: memoryLogger() });
    limiter.configure({ redis, redisPrefix: 'debts', rateLimitKeys: 10 });
    t.teardown(() => limiter.close());
    return limiter;
  });
  const claims = [{ key: 'a', limit: 4, windowMs: 3000, queue: 2 }];
  await Promise.all(Array.from({ length: 6 }, () => first.admit(claims, 10_000).verdict));
  await until(async () => (await storedCounts('debts:*'))[0] === '6');
  const endsAtMs = await server.call('HGET', 'debts:ratelimit:v1:a', 'ends');
  await until(() => Date.now() > Number(endsAtMs));
  second.admit(claims, 0);
  await until(async () => (await storedCounts('debts:*'))[0] !== '6');
  t.strictSame(await storedCounts('debts:*'), ['3']);
});

t.test('a Redis that stops answering holds up no request, and is caught up afterwards', async (t) => {
  link.cut();
  t.strictSame(await offer('frozen', 300), { 200: 300 });
  link.heal();
  await until(async () => (await storedCounts('*')).includes('300'));
});

t.test('Redis killed midway fails no admitted request, and leaves local limits in force', async (t) => {
  const statuses = await offer('killed', 5000, (sent) => sent === 500 && server.kill());
  t.strictSame(Object.keys(statuses), ['200', '429']);
  t.ok(statuses[200] >= 1000 && statuses[200] <= 3000, `admitted ${statuses[200]}`);
  t.equal(served.get('killed'), statuses[200]);
  for (const { program } of gateways) await program.printed(/(enforces rate limits alone.*){2}/s);
});

t.test('what was admitted during the outage is reported when Redis is back', async (t) => {
  t.strictSame(await offer('outage', 123), { 200: 123 });
  await server.restart();
  await until(async () => (await storedCounts('*')).includes('123'));
  for (const { program } of gateways) await program.printed(/(shared through Redis again.*){2}/s);
});
