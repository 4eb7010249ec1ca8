import { Readable } from 'node:stream';
import t from 'tap';
import { interceptors, request, FormData as UndiciFormData, fetch as undiciFetch } from 'undici';
import {
  BadRequestError,
  ClientClosedError,
  createClient,
  NoInstanceError,
  TimeoutError,
  UnknownServiceError,
} from 'waypost/client';
import { ambient } from '#client/telemetry/ambient.js';
import { servicesSchema, settingsFor } from '#core/settings/schema/services.js';
import { Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { deadAddress, startAnswering, startHolder } from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { testRegistry } from '../../support/discovery.js';
import { example } from '../../support/docs.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

function testClient(t, options) {
  const client = createClient({ logger: memoryLogger(), registry: { discover: false }, ...options });
  t.teardown(client.close);
  return client;
}

const clientOf = (t, server, settings) =>
  testClient(t, { services: { orders: { servers: [server.address], ...settings } } });

t.test('fetch, instances and watch follow the registry, and outlive it', async (t) => {
  const registry = await testRegistry(t);
  const [a, b] = await Promise.all([startEcho(t, 'a'), startEcho(t, 'b')]);
  const client = testClient(t, { registry: registry.url });
  await t.rejects(client.fetch('http://orders/'), UnknownServiceError);
  t.same(await client.instances('orders'), []);
  const seen = [];
  const stop = client.watch('Orders', (instances) => seen.push(instances.map(({ id }) => id).join()));
  await until(() => seen.length === 1);

  await registry.add('orders', 'a', { port: a.port });
  await until(() => seen.length === 2);
  const response = await client.fetch('http://ORDERS/items/1?q=%2F');
  t.type(response, Response);
  t.match(await response.json(), { name: 'a', url: '/items/1?q=%2F', headers: { host: a.address } });
  await registry.add('orders', 'starting', { status: 'STARTING' });
  await registry.remove('orders', 'a');
  await until(() => seen.at(-1) === '');
  t.same(seen, ['', 'a', '']);
  await t.rejects(client.fetch('http://orders/'), NoInstanceError);

  stop();
  await registry.add('orders', 'b', { port: b.port, metadata: { version: '2' } });
  t.match(await until(async () => (await client.instances('ORDERS'))[0]), { id: 'b', service: 'orders' });
  t.equal(seen.length, 3);
  await registry.close();
  await until(() => !client.discovery().connected);
  t.match(await (await client.fetch('http://orders/', { metadata: { version: '2' } })).json(), { name: 'b' });
  await t.rejects(client.fetch('http://billing/'), { status: 503, message: /the registry is unreachable/ });
  t.match(await client.metrics(), 'waypost_client_calls_total{service="orders",outcome="success"} 2');
});

t.test('the dispatcher serves every kind of caller and body', async (t) => {
  const server = await startEcho(t);
  const { dispatcher } = clientOf(t, server);
  const sent = { method: 'POST', body: 'héllo', headers: { 'x-a': '1' } };
  for (const through of [dispatcher, dispatcher.compose(interceptors.responseError())]) {
    for (const send of [fetch, undiciFetch]) {
      t.match(await (await send('http://orders/', { ...sent, dispatcher: through })).json(), sent);
    }
    t.match(await (await request('http://orders/', { ...sent, dispatcher: through })).body.json(), sent);
  }
  const echoed = async (options) =>
    (await request('http://orders/', { method: 'PUT', dispatcher, ...options })).body.json();
  const bytes = new TextEncoder().encode('-ab').subarray(1);
  for (const body of [bytes, Readable.from(['a', 'b']), new Blob(['ab']), ['a', 'b'].values()]) {
    t.equal((await echoed({ body })).body, 'ab');
  }
  for (const form of [new FormData(), new UndiciFormData()]) {
    form.set('field', 'value');
    t.match(await echoed({ body: form }), {
      body: 'name="field"',
      headers: { 'content-type': 'multipart/form-data' },
    });
  }
  for (const headers of [
    ['x-a', '1', 'x-a', '2'],
    { 'x-a': ['1', '2'], 'x-b': undefined },
    new Map([['x-a', '1, 2']]),
  ]) {
    t.equal((await echoed({ headers })).headers['x-a'], '1, 2');
  }
  t.equal((await echoed({ query: { a: [1, 2] } })).url, '/?a=1&a=2');
  await t.rejects(echoed({ headers: { 'x-a': 'line\r\nbreak' } }), BadRequestError);
  await t.rejects(echoed({ body: 42 }), /body must be/);
});

t.test('a large response reaches slow readers whole, shared or not', async (t) => {
  const server = await startAnswering(t, 200, Buffer.alloc(4 << 20, 'x'));
  const { dispatcher } = clientOf(t, server, { shareGets: true });
  const lengthVia = async (through) => {
    let length = 0;
    for await (const chunk of (await request('http://orders/', { dispatcher: through })).body) {
      length += await new Promise((resolve) => setImmediate(resolve, chunk.length));
    }
    return length;
  };
  const lengths = await Promise.all(
    [dispatcher, dispatcher.compose(interceptors.responseError())].map(lengthVia),
  );
  t.same({ lengths, hits: server.hits }, { lengths: [4 << 20, 4 << 20], hits: 1 });
});

t.test('a timeout, a signal and a fallback each end a call', async (t) => {
  const server = await startHolder(t);
  const client = clientOf(t, server, { bulkhead: { maxConcurrent: 1 } });
  await t.rejects(client.fetch('http://orders/', { timeout: '5ms' }), TimeoutError);
  await t.rejects(
    request('http://orders/', { dispatcher: client.dispatcherWith({ timeout: 5 }) }),
    TimeoutError,
  );
  const fallback = (cause, { method, url }) => new Response(`${cause.code} ${method} ${url}`);
  const answer = await client.fetch(new Request('http://orders/x', { method: 'DELETE' }), {
    timeout: 5,
    fallback,
  });
  t.equal(await answer.text(), 'WAYPOST_TIMEOUT DELETE http://orders/x');

  const controller = new AbortController();
  const calls = ['a', 'b'].map((path) =>
    client.fetch(`http://orders/${path}`, { signal: controller.signal, fallback }),
  );
  await until(() => client.stats()[0].queued === 1);
  controller.abort();
  await Promise.all(calls.map((call) => t.rejects(call, { name: 'AbortError' })));
  await t.rejects(request('http://orders/', { dispatcher: client.dispatcher, signal: controller.signal }), {
    name: 'AbortError',
  });
  t.match(client.stats(), [{ inFlight: 0, queued: 0, instances: [{ inFlight: 0 }] }]);
});

t.test(
  "the program's own time limit counts against a hung instance, and a remote caller's does not",
  async (t) => {
    const server = await startHolder(t);
    const stateAfter = async (start, expire) => {
      const clock = new ManualClock();
      const orders = { servers: [server.address], breaker: { minCalls: 1 }, ejection: { failures: 1 } };
      const client = testClient(t, { clock, services: { orders } });
      const rejected = t.rejects(client.fetch('http://orders/', start));
      await until(() => server.held.pop());
      clock.advance(200);
      expire?.();
      await rejected;
      const [{ breaker, instances }] = client.stats();
      return `${breaker}, ${instances[0].ejected ? 'ejected' : 'kept'}`;
    };
    const [timer, person] = [new AbortController(), new AbortController()];
    const timeUp = () => timer.abort(new DOMException('as from AbortSignal.timeout', 'TimeoutError'));
    t.equal(await stateAfter({ timeout: 200 }), 'open, ejected');
    t.equal(await stateAfter({ signal: timer.signal }, timeUp), 'open, ejected');
    t.equal(await stateAfter({ signal: person.signal }, () => person.abort()), 'closed, kept');
    t.equal(await stateAfter({ headers: { 'x-waypost-timeout-ms': '200' } }), 'closed, kept');
  },
);

t.test('a body left unread does not keep a script running', async (t) => {
  const server = await startServer(t, ({ url }, response) =>
    response.end(Buffer.alloc(Number(url.slice(1)))),
  );
  server.server.keepAliveTimeout = 0;
  const script = `import { createClient } from 'waypost/client';
    const client = createClient({ registry: { discover: false } });
    globalThis.unread = [];
    for (const bytes of [100_000, 500_000, 20_000_000]) unread.push(await client.fetch('${server.url}/' + bytes));
    const read = await (await client.fetch('${server.url}/20000000')).arrayBuffer();
    await client.close();
    console.log('read', read.byteLength, unread.length);`;
  const program = new Program(process.execPath, ['--input-type=module', '-e', script]);
  t.teardown(() => program.stop('SIGKILL'));
  await program.printed(/read 20000000/);
  t.equal(await until(() => program.child.exitCode?.toString()), '0');
});

t.test("destroy aborts the calls under way, as undici's does", async (t) => {
  const server = await startHolder(t);
  const client = clientOf(t, server);
  const streaming = client.fetch('http://orders/');
  (await until(() => server.held.pop())).write('part');
  const body = (await streaming).text();
  const waiting = request('http://orders/', { dispatcher: client.dispatcher });
  const held = await until(() => server.held.pop());
  const reason = new Error('enough');
  await Promise.all([t.rejects(waiting, reason), t.rejects(body), client.dispatcher.destroy(reason)]);
  await until(() => held.destroyed);
});

t.test('a connection that a handshake has signed in is not used again', async (t) => {
  const server = await startServer(t, ({ socket, headers }, response) => {
    if (headers.authorization === 'NTLM hello') socket.challenged = true;
    else if (socket.challenged && headers.authorization) socket.signedIn = true;
    response.writeHead(socket.signedIn ? 200 : 401).end();
  });
  const { dispatcher } = clientOf(t, server);
  const statuses = [];
  for (const authorization of ['NTLM hello', undefined, 'NTLM ann', undefined, 'NTLM eve']) {
    const { statusCode, body } = await request('http://orders/', { dispatcher, headers: { authorization } });
    await body.dump();
    statuses.push(statusCode);
  }
  t.same(statuses, [401, 401, 200, 401, 401]);
});

t.test("the handled request's ids and deadline reach services, and its ids reach no outsider", async (t) => {
  const outsider = await startEcho(t);
  const seen = [];
  const server = await startServer(t, ({ headers }, response) => {
    seen.push(headers);
    response.writeHead(302, { location: outsider.url }).end();
  });
  const context = {
    headers: new Map([
      ['x-request-id', 'r1'],
      ['x-tenant', 'ambient'],
    ]),
    remainingMs: () => 5000,
  };
  const client = clientOf(t, server);
  await ambient.run(context, () => client.fetch('http://orders/', { headers: { 'X-Tenant': 'own' } }));
  t.match(seen[0], { 'x-request-id': 'r1', 'x-tenant': /^own$/ });
  t.ok(seen[0]['x-waypost-timeout-ms'] <= 5000);
  t.equal(outsider.requests[0].headers['x-request-id'], undefined);
  await t.rejects(client.fetch('http://orders/', { headers: { 'x-waypost-timeout-ms': '0' } }), TimeoutError);
});

t.test('close lets calls finish, and refuses new ones', async (t) => {
  const server = await startHolder(t);
  const client = clientOf(t, server);
  const pending = client.fetch('http://orders/');
  const response = await until(() => server.held[0]);
  const closing = client.dispatcher.close();
  await t.rejects(client.fetch('http://orders/'), ClientClosedError);
  response.write('still ');
  await closing;
  response.end('streaming');
  t.equal(await (await pending).text(), 'still streaming');
  await until(() => response.req.socket.destroyed);
});

t.test('services inherit from default key by key, and a bad option is named', async (t) => {
  const services = servicesSchema.parse({
    default: { timeout: '1s', retry: { attempts: 5 } },
    Orders: { retry: { methods: 'get' } },
  });
  t.match(settingsFor(services, 'orders'), { timeout: 1000, retry: { attempts: 5, methods: ['GET'] } });
  t.equal(settingsFor(services, 'constructor'), services.default);
  t.same(servicesSchema.parse(services), services);
  const mistakes = [
    [{ services: { orders: { timeout: 'soon' } } }, 'services.orders.timeout: expected a duration'],
    [{ services: { orders: { servers: ['ftp://x'] } } }, 'services.orders.servers.0: expected host:port'],
    [{ services: { orders: { fallback: 'x' } } }, 'services.orders.fallback: expected a function'],
    [{ services: { orders: { timeot: 1 } } }, 'timeot'],
    [{ services: null }, 'services'],
    [{ registy: 'x' }, 'registy'],
  ];
  for (const [options, message] of mistakes)
    t.throws(() => createClient(options), { name: 'SettingsError', message });
  const { port } = await deadAddress();
  await t.rejects(
    testClient(t).fetch(`http://127.0.0.1:${port}/`, { timeout: 'x' }),
    /fetch: timeout: expected/,
  );
});

t.test('the documented examples run', async (t) => {
  const registry = await testRegistry(t);
  const [older, newer] = await Promise.all([startAnswering(t, 200, 'item'), startAnswering(t, 200, 'item!')]);
  await registry.add('orders', 'a', { port: older.port, metadata: { build: '9' } });
  await registry.add('orders', 'b', { port: newer.port, metadata: { build: '10' } });
  const printedBy = async (page, heading) => {
    const code = example(page, heading)
      .replace('http://127.0.0.1:8761', registry.url)
      .replace(/from '(.+)'/g, (_, name) => `from '${import.meta.resolve(name)}'`)
      .replace('console.log(', 'printed.push(');
    const module = `export const printed = [];\n${code}`;
    return (await import(`data:text/javascript,${encodeURIComponent(module)}`)).printed.join(' ');
  };
  t.match(await printedBy('docs/client.md', 'A first call'), /^200 item/);
  t.match(await printedBy('docs/client.md', 'With other libraries'), /^item!? item/);
  t.equal(await printedBy('docs/balancing.md', 'A rule of your own'), 'item!');
  t.match(await printedBy('docs/resilience.md', 'Fallbacks'), '"because":"WAYPOST_UNKNOWN_SERVICE"');
  t.equal(await printedBy('docs/resilience.md', 'Any async function'), 'cached prices (TimeoutError)');
  t.equal(await printedBy('docs/errors.md', 'Failed calls'), '404 No service named "odrers" is registered.');
});
