import { once } from 'node:events';
import { connect } from 'node:net';
import Fastify from 'fastify';
import t from 'tap';
import { createClient, currentRequest, TimeoutError } from 'waypost/client';
import waypost from 'waypost/fastify';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { testDiscovery, testRegistry } from '../../support/discovery.js';
import { open, read } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho } from '../../support/servers.js';

/** An app with the plugin and the given routes. `lines` is its log. */
async function startApp(t, options, addRoutes, fastifyOptions = {}) {
  const lines = [];
  const app = Fastify({
    logger: { stream: { write: (line) => lines.push(JSON.parse(line)) } },
    ...fastifyOptions,
  });
  t.teardown(() => app.close());
  await app.register(waypost, options);
  addRoutes?.(app);
  const url = await app.listen({ host: '127.0.0.1', port: 0 });
  return { app, url, lines, port: app.server.address().port };
}

/** An app whose one route calls `echo` and returns the headers that arrived there. */
async function startCaller(t, options = {}, before = () => undefined) {
  const echo = await startEcho(t);
  const services = { echo: { servers: [echo.address] } };
  const started = await startApp(t, { services, ...options }, (app) =>
    app.all('/', async (request) => {
      await before(request);
      request.log.info('handling');
      return (await (await app.waypost.fetch('http://echo/')).json()).headers;
    }),
  );
  return { ...started, echo };
}

t.test('the context lasts through a body’s events', async (t) => {
  let isReading = false;
  const { url } = await startApp(t, { registry: { discover: false } }, (app) => {
    app.addContentTypeParser('text/csv', (_request, _body, done) => done(null));
    app.post('/', (request, reply) => {
      isReading = true;
      request.raw.resume().on('end', () => reply.send({ ...currentRequest() }));
    });
  });
  const sending = open(url, '/', {
    method: 'POST',
    headers: { 'content-type': 'text/csv', 'x-request-id': 'r1' },
  });
  sending.write('first');
  await until(() => isReading);
  const [answer] = await once(sending.end('last'), 'response');
  t.equal((await read(answer)).json.requestId, 'r1');
});

t.test('cleaning up after a caller who has gone is not bound by its deadline', async (t) => {
  const services = { echo: { servers: [(await startEcho(t)).address] } };
  let cleaned;
  const { url } = await startApp(t, { registry: { discover: false }, services }, (app) => {
    app.get('/', (request) => {
      cleaned = new Promise((resolve) =>
        request.raw.on('close', () => resolve(app.waypost.fetch('http://echo/'))),
      );
    });
  });
  const sending = open(url, '/', { headers: { 'x-waypost-timeout-ms': '0' } }).on('error', () => {});
  sending.end();
  await until(() => cleaned !== undefined);
  sending.destroy();
  t.equal((await cleaned).status, 200);
});

t.test('a failed call that a handler lets through is not blamed on its caller', async (t) => {
  const { url, lines } = await startApp(t, { registry: { discover: false } }, (app) => {
    const call = () => app.waypost.fetch('http://absent/');
    app.get('/through', call);
    app.get('/caught', (_request, reply) => call().catch(({ status }) => reply.code(404).send({ status })));
    app.get('/handled', { errorHandler: (_error, _request, reply) => reply.code(404).send('mine') }, call);
  });
  const through = await fetch(`${url}/through`);
  t.equal(through.status, 502);
  t.match(await through.json(), { statusCode: 502, error: 'Bad Gateway', code: 'WAYPOST_UNKNOWN_SERVICE' });
  t.ok(lines.some(({ level, msg }) => level === 50 && /absent/.test(msg)));
  t.strictSame(await (await fetch(`${url}/caught`)).json(), { status: 404 });
  t.equal((await fetch(`${url}/handled`)).status, 404);
});

t.test('a misspelt option is answered with the right one', async (t) => {
  for (const [options, message] of [
    [{ servce: 'orders' }, /"servce"; did you mean service\?/],
    [{ service: 'orders', forwardHeader: [] }, /did you mean forwardHeaders\?/],
    [
      { services: { orders: { timeot: '1s' } } },
      /waypost\/fastify: services.orders: .*did you mean timeout\?/,
    ],
    [{ registry: { tokn: 'x' } }, /did you mean token\?/],
  ]) {
    await t.rejects(Fastify().register(waypost, options).ready(), { code: 'WAYPOST_SETTINGS', message });
  }
});

t.test('registers the bound port, calls by name, and leaves on close', async (t) => {
  const registry = await testRegistry(t);
  const { app, port } = await startApp(t, { registry: registry.url, service: 'Orders', zone: 'a' }, (app) =>
    app.get('/', async () => 'hello'),
  );
  const listed = await until(async () => (await registry.instances('orders'))[0]);
  t.has(listed, { id: app.waypostRegistration.id, host: '127.0.0.1', port, zone: 'a', status: 'UP' });
  t.equal(await (await app.waypost.fetch('http://orders/')).text(), 'hello');
  await app.close();
  t.same(await registry.instances('orders'), []);
  await t.rejects(app.waypost.fetch('http://orders/'), { name: 'ClientClosedError' });
});

t.test('a bad option fails the start, and a refusing registry does not', async (t) => {
  const starting = (options) => Fastify().register(waypost, options).ready();
  await t.rejects(starting({ service: 'orders', lease: 'long' }), /waypost\/fastify: lease/);
  await t.rejects(starting({ name: 'orders' }), /"name"/);
  await t.rejects(starting({ forwardHeaders: ['no spaces'] }), /forwardHeaders/);
  const { url } = await testRegistry(t, { access: { accounts: { other: { token: 't' } } } });
  const { lines } = await startApp(t, { registry: url, service: 'orders' });
  t.ok(
    await until(() => lines.some(({ msg }) => /refused to register orders \(401\).*keeps trying/.test(msg))),
  );
});

t.test('an app that never listens never registers', async (t) => {
  const registry = await testRegistry(t);
  const app = Fastify().register(waypost, { registry: registry.url, service: 'orders' });
  t.equal((await app.inject('/')).statusCode, 404);
  t.same(await registry.instances('orders'), []);
  await app.close();
});

t.test(
  'told to stop, it leaves rotation, keeps serving while callers catch up, drains, then closes',
  async (t) => {
    const registry = await testRegistry(t);
    const order = [];
    const { app, url } = await startApp(
      t,
      { registry: registry.url, service: 'orders' },
      (app) => {
        app.post('/', async () => 'taken');
        app.addHook('preClose', async () => void order.push('preClose'));
        app.register(async (child) => child.addHook('onClose', async () => void order.push('onClose')));
      },
      { forceCloseConnections: true },
    );
    const discovery = testDiscovery(t, registry.url);
    await discovery.want('orders');
    await until(() => discovery.instances('orders'));
    discovery.beforeAcknowledge(async ({ status }) => {
      const response = await fetch(url, { method: 'POST' });
      order.push(
        `${status} ${response.status} ${await response.text()} ${response.headers.get('connection')}`,
      );
    });
    await app.close();
    t.same(order, ['OUT_OF_SERVICE 200 taken keep-alive', 'preClose', 'onClose']);
  },
);

t.test('a running request finishes, and its kept-alive connection does not hold up the close', async (t) => {
  const registry = await testRegistry(t);
  let finish;
  const { app, port } = await startApp(t, { registry: registry.url, service: 'orders' }, (app) =>
    app.get('/', () => new Promise((resolve) => (finish = resolve))),
  );
  const socket = connect(port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\nhost: orders\r\n\r\n');
  await until(() => finish);
  const closed = app.close();
  await until(() => !app.server.listening);
  finish('done');
  t.match(String(await once(socket, 'data')), /200 OK.*done$/s);
  await closed;
});

t.test('restarting every instance in turn fails no POST and delivers none twice', async (t) => {
  const registry = await testRegistry(t);
  const received = [];
  const start = async () => {
    const { app, port } = await startApp(t, { registry: registry.url, service: 'orders' }, (app) =>
      app.post('/', async ({ body }) => received.push(Number(body))),
    );
    await until(async () => (await client.instances('orders')).some((instance) => instance.port === port));
    return app;
  };
  const client = createClient({ registry: registry.url, logger: memoryLogger() });
  t.teardown(client.close);
  const apps = [await start(), await start()];
  const statuses = new Set();
  let sent = 0;
  let restarting = true;
  const callers = Array.from({ length: 8 }, async () => {
    while (restarting) {
      const response = await client.fetch('http://orders/', { method: 'POST', body: String(sent++) });
      statuses.add(response.status);
      await response.text();
    }
  });
  for (let round = 0; round < 4; round++) {
    const soFar = received.length;
    await until(() => received.length > soFar + 30);
    await apps.shift().close();
    apps.push(await start());
  }
  restarting = false;
  await Promise.all(callers);
  t.same([...statuses], [200]);
  t.same(
    received.sort((a, b) => a - b),
    Array.from({ length: sent }, (_, index) => index),
  );
});

t.test('the request id, the trace and chosen headers reach the logs and outgoing calls', async (t) => {
  const { url, lines } = await startCaller(t, {
    requestIdHeader: 'TMX-Correlation-Id',
    forwardHeaders: ['X-Tenant', 'authorization'],
  });
  const traceId = 'a'.repeat(32);
  const sent = (name) => ({
    'tmx-correlation-id': `id-${name}`,
    traceparent: `00-${traceId}-${'b'.repeat(16)}-01`,
    'x-tenant': name,
    authorization: 'Bearer classified',
  });
  // At once, and with bodies that arrive in pieces, which is where a context gets lost or mixed up.
  await Promise.all(
    ['one', 'two', 'three'].map(async (name) => {
      const response = await fetch(url, {
        method: 'POST',
        body: 'x'.repeat(500_000),
        headers: { ...sent(name), 'x-other': '1' },
      });
      t.equal(response.headers.get('tmx-correlation-id'), `id-${name}`);
      t.match(await response.json(), { ...sent(name), 'x-other': undefined });
      t.has(
        lines.filter((line) => line.requestId === `id-${name}`),
        ['incoming request', 'handling'].map((msg) => ({ msg, traceId, 'x-tenant': name })),
      );
    }),
  );
  t.notMatch(JSON.stringify(lines), 'classified');
});

t.test('a missing or unfit request id is replaced', async (t) => {
  const { url } = await startCaller(t);
  for (const headers of [{}, { 'x-request-id': 'x'.repeat(5000) }, { 'x-request-id': 'two words' }]) {
    const response = await fetch(url, { headers });
    t.match(response.headers.get('x-request-id'), /^[0-9a-f-]{36}$/);
    t.equal((await response.json())['x-request-id'], response.headers.get('x-request-id'));
  }
});

t.test("a handler's calls get what is left of the incoming deadline", async (t) => {
  const clock = new ManualClock();
  const { url, echo, lines } = await startCaller(t, { clock }, () => clock.advance(300));
  const call = (deadline) =>
    fetch(url, { headers: { 'x-waypost-timeout-ms': deadline } }).then((reply) => reply.json());
  t.equal((await call('1000'))['x-waypost-timeout-ms'], '700');
  t.equal((await call('60000'))['x-waypost-timeout-ms'], '10000', 'never more than its own timeout');
  t.equal((await call('soon'))['x-waypost-timeout-ms'], '10000');
  await call('200');
  t.equal(echo.requests.length, 3, 'nothing is sent once it has passed');
  t.equal(lines.find(({ err }) => err)?.err.type, TimeoutError.name);
});

t.test('neither later work nor the watch stream is bound by the request that started it', async (t) => {
  const clock = new ManualClock();
  const [registry, echo] = await Promise.all([testRegistry(t), startEcho(t)]);
  let resume;
  const { url } = await startApp(t, { registry: registry.url, clock }, (app) =>
    app.get('/', async () => {
      app.waypost.watch(
        'echo',
        (instances) => instances.length > 0 && app.waypost.fetch('http://echo/watched'),
      );
      void new Promise((resolve) => (resume = resolve)).then(() => app.waypost.fetch('http://echo/later'));
      return app.waypost.instances('echo');
    }),
  );
  await (await fetch(url, { headers: { 'x-request-id': 'first', 'x-waypost-timeout-ms': '100' } })).text();
  clock.advance(200);
  await registry.add('echo', 'a', { port: echo.port });
  await until(() => echo.requests.length === 1);
  resume();
  await until(() => echo.requests.length === 2);
  t.same(
    echo.requests.map(({ url, headers }) => [url, headers['x-request-id']]),
    [
      ['/watched', undefined],
      ['/later', 'first'],
    ],
  );
});

t.test("an app's or a route's own child logger factory still applies, with the request id", async (t) => {
  const marking = (mark) => (logger, bindings, options) => logger.child({ ...bindings, mark }, options);
  const addRoutes = (app) => {
    app.get('/app', async () => '');
    app.get('/route', { childLoggerFactory: marking('route') }, async () => '');
  };
  const { url, lines } = await startApp(t, {}, addRoutes, { childLoggerFactory: marking('app') });
  for (const mark of ['app', 'route']) {
    await fetch(`${url}/${mark}`, { headers: { 'x-request-id': mark } });
    t.has(await until(() => lines.find((line) => line.requestId === mark)), { mark });
  }
});

t.test('an app without a logger is still told that it cannot register', async (t) => {
  const app = Fastify();
  t.teardown(() => app.close());
  const written = t.capture(process.stdout, 'write', () => true);
  app.register(waypost, { registry: `http://127.0.0.1:${await freePort()}`, service: 'orders' });
  await app.listen({ host: '127.0.0.1', port: 0 });
  const { args } = await until(() => written.calls.find(({ args }) => args[0].includes('"level":40')));
  written.restore();
  t.match(args[0], /connection refused.*keeps trying/);
});
