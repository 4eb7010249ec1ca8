import { request } from 'node:http';
import t from 'tap';
import { register } from 'waypost/client';
import { PING_INTERVAL_MS, PULSE_LIMIT_MS } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { ids, testDiscovery, testRegistry } from '../../support/discovery.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';

/** While `buffers` is set, it passes an answer on only once that has ended. */
async function startProxy(t, registry) {
  const proxy = { buffers: false, paths: [], sockets: new Set() };
  const { url, server } = await startServer(t, (incoming, outgoing) => {
    const { method, headers } = incoming;
    const forwarded = request(
      registry.url + incoming.url,
      { method, headers, agent: false },
      async (answer) => {
        const pieces = proxy.buffers ? await answer.toArray().catch(() => []) : [];
        outgoing.writeHead(answer.statusCode, {
          'content-type': answer.headers['content-type'] ?? 'text/plain',
        });
        if (answer.destroyed) outgoing.end(Buffer.concat(pieces));
        else answer.on('error', () => {}).pipe(outgoing);
      },
    );
    proxy.paths.push(incoming.url);
    proxy.sockets.add(incoming.socket);
    outgoing.on('close', () => forwarded.destroy());
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
  });
  server.keepAliveTimeout = 72_000;
  return Object.assign(proxy, { url });
}

t.test('behind a proxy that buffers the stream, it names the cause and polls meanwhile', async (t) => {
  const registry = await testRegistry(t);
  const proxy = Object.assign(await startProxy(t, registry), { buffers: true });
  const logger = memoryLogger();
  await registry.add('orders', 'a');
  const discovery = testDiscovery(
    t,
    { url: proxy.url, requestTimeout: '1500ms', pollInterval: 50 },
    { logger },
  );
  const sees = (list) =>
    t.resolves(
      until(() => String(ids(discovery.instances('orders'))) === list),
      list,
    );
  void discovery.want('orders');
  await sees('a');
  await registry.add('orders', 'b');
  await registry.remove('orders', 'a');
  await sees('b');
  await until(() => /proxy_buffering off/.test(logger.text));
  t.notMatch(logger.text, /Headers Timeout/);
  t.has(discovery.state(), { connected: true, problem: null });

  proxy.buffers = false;
  const drained = () => registry.send('POST', '/v1/services/orders/instances/b/drain');
  await until(async () => (await drained()) && proxy.paths.some((path) => path.includes('ticket')));
  const polls = () => proxy.paths.filter((path) => path === '/v1/services').length;
  const before = polls();
  await registry.add('orders', 'c');
  await sees('b,c');
  t.equal(polls(), before, 'once the stream gets through, polling stops');
});

t.test(
  'it polls in time for a first call, when a proxy holds back only the end of a long list',
  async (t) => {
    const registry = await testRegistry(t);
    await registry.add('orders', 'a');
    const { url } = await startServer(t, async (incoming, outgoing) => {
      if (!incoming.url.startsWith('/v1/watch'))
        return outgoing.end(await (await fetch(registry.url + incoming.url)).text());
      const hello = { watcher: null, resumed: false, epoch: 'e', ageMs: 0, pulse: true };
      outgoing.write(`event: hello\ndata: ${JSON.stringify(hello)}\n\nevent: snapshot\ndata: {`);
    });
    const clock = new ManualClock();
    const discovery = testDiscovery(t, url, { clock });
    const timers = t.capture(clock, 'after', clock.after.bind(clock));
    void discovery.want('orders');
    await until(() => timers.calls.some(({ args }) => args[0] === PULSE_LIMIT_MS));
    clock.advance(PULSE_LIMIT_MS - 1);
    await t.resolves(until(() => String(ids(discovery.instances('orders'))) === 'a'));
  },
);

t.test('an instance holds two connections, and so does a watcher', async (t) => {
  const clock = new ManualClock();
  const proxy = await startProxy(t, await testRegistry(t, { clock }));
  const sent = (word) => proxy.paths.filter((path) => path.includes(word)).length;
  const options = { service: 's', host: '127.0.0.1', port: 1, renewInterval: 20, logger: memoryLogger() };
  const registration = await register({ registry: proxy.url, ...options });
  await until(() => sent('/renew') >= 5);
  t.equal(proxy.sockets.size, 2);
  await testDiscovery(t, proxy.url).want('other');
  clock.advance(PING_INTERVAL_MS);
  await until(() => sent('/watchers/') > 0);
  t.equal(proxy.sockets.size, 4);
  await registration.close();
});
