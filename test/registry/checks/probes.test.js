import { once } from 'node:events';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import t from 'tap';
import { register } from 'waypost/client';
import { systemClock } from '#core/clock.js';
import { HostNames } from '#core/host-names.js';
import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { networkProbe } from '#registry/checks/probe.js';
import { deadAddress, startAnswering } from '../../support/calls.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { EurekaApi, unreplicated } from '../../support/eureka.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';
import { startNode, temporaryFolder } from '../support.js';

function probe(address, check, { clock = systemClock, resolve } = {}) {
  const run = networkProbe(clock, new HostNames(clock, resolve));
  return new Promise((done) => {
    run({ host: '127.0.0.1', ...address }, { timeoutMs: 10_000, ...check }, ({ outcome, reason }) =>
      done(`${outcome} ${reason}`.trim()),
    );
  });
}

async function listening(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return { port: server.address().port };
}

const becomes = (node, id, status) => until(async () => (await node.get('orders', id)).status === status);
const QUICK = { http: '/ready?key=hush', interval: 100 };

t.test('a probe goes only to its instance, and tells nothing that the instance wrote', async (t) => {
  const elsewhere = await startAnswering(t, 200);
  const seen = [];
  const own = await startServer(t, ({ url, headers }, response) => {
    seen.push(`${headers.host} ${url}`);
    response.writeHead(url === '/moved' ? 302 : 500, 'private', { location: elsewhere.url }).end('private');
  });
  t.equal(await probe(own, { http: '/moved' }), 'unhealthy it answered 302, and a probe follows no redirect');
  const tricks = [`//${elsewhere.address}/`, `/@${elsewhere.address}/`, `/\\${elsewhere.address}`];
  for (const http of tricks) t.equal(await probe(own, { http }), 'unhealthy it answered 500');
  t.strictSame(
    seen,
    ['/moved', ...tricks].map((path) => `${own.address} ${path}`),
  );
  t.equal(elsewhere.hits, 0);
});

t.test('how a probe ends', async (t) => {
  const raw = (onSocket) =>
    listening(
      t,
      createServer((socket) => onSocket(socket.on('error', () => {}).resume())),
    );
  const [chatty, rude, dead] = [
    await raw((s) => s.end('private\r\n')),
    await raw((s) => s.end()),
    await deadAddress(),
  ];
  const endless = await startServer(t, (_request, response) => response.write(Buffer.alloc(200_000)));
  const switching = await raw((s) => s.write('HTTP/1.1 101 Go\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'));
  const GET = { http: '/' };
  t.equal(await probe(chatty, { tcp: true }), 'passed');
  t.equal(await probe(chatty, GET), 'refused the answer is not HTTP');
  t.equal(await probe(rude, GET), 'refused the connection was closed without an answer');
  t.equal(await probe(rude, { grpc: '' }), 'refused the connection was closed without an answer');
  t.equal(await probe(endless, GET), 'passed');
  for (const head of [
    'HTTP/1.1 200 OK\nContent-Type: text/plain\n\n',
    'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n',
    `HTTP/1.1 200 OK\r\nContent-Security-Policy: ${'x'.repeat(20_000)}\r\n\r\n`,
  ])
    t.equal(await probe(await raw((s) => s.end(head)), GET), 'passed', 'as curl would have it');
  t.equal(await probe(switching, GET), 'unhealthy it answered 101');
  t.equal(await probe({ ...endless, secure: true }, GET), 'refused the TLS handshake failed');
  for (const check of [GET, { tcp: true }, { grpc: '' }])
    t.equal(await probe(dead, check), 'refused the connection was refused');

  const clock = new ManualClock();
  const hanging = await startServer(t, () => clock.advance(10_000));
  t.equal(await probe(hanging, GET, { clock }), 'silent no answer within 10000 ms');
});

t.test('a probe of a host name, over TLS', async (t) => {
  const { cert, key } = makeCertificates(t);
  const server = createHttpsServer({ cert, key }, ({ headers, socket }, response) => {
    response
      .writeHead(headers.host.startsWith('web.test:') && socket.servername === 'web.test' ? 204 : 400)
      .end();
  });
  const address = { ...(await listening(t, server)), host: 'web.test', secure: true };
  t.equal(await probe(address, { http: '/' }, { resolve: async () => ['::1', '127.0.0.1'] }), 'passed');
  const resolve = () => Promise.reject(Object.assign(new Error('no'), { code: 'ENOTFOUND' }));
  t.equal(await probe(address, { tcp: true }, { resolve }), 'silent its host name does not resolve');
});

t.test(
  "a host name's last addresses serve while the resolver is away, and one that moves is followed",
  async (t) => {
    const clock = new ManualClock();
    const { port } = await startAnswering(t, 200);
    const failing = (code) => () => Promise.reject(Object.assign(new Error(code), { code }));
    let resolve = async () => ['127.0.0.2'];
    const run = networkProbe(clock, new HostNames(clock, () => resolve()));
    const twice = async () => {
      const outcomes = [];
      while (outcomes.length < 2) {
        const { outcome } = await new Promise((done) =>
          run({ host: 'web.test', port }, { tcp: true, timeoutMs: 1e6 }, done),
        );
        outcomes.push(outcome);
        await new Promise(setImmediate);
      }
      clock.advance(30_000);
      return outcomes.join();
    };
    t.equal(await twice(), 'refused,refused');
    resolve = async () => ['127.0.0.1'];
    t.equal(await twice(), 'refused,passed');
    resolve = failing('EAI_AGAIN');
    t.equal(await twice(), 'passed,passed');
    resolve = failing('ENOTFOUND');
    t.equal(await twice(), 'passed,silent', 'but not once the name is gone');
  },
);

t.test('a gRPC probe', async (t) => {
  let serving = 1;
  const server = createHttp2Server((request, response) => {
    request.resume().on('end', () => {
      response.addTrailers({ 'grpc-status': '0' });
      response.end(Buffer.from([0, 0, 0, 0, 2, 8, serving]));
    });
  });
  const address = await listening(t, server);
  t.equal(await probe(address, { grpc: '' }), 'passed');
  serving = 2;
  t.equal(await probe(address, { grpc: 'shop' }), 'unhealthy its health service says NOT_SERVING');
});

t.test('a check that cannot be used is refused, with the cause', async (t) => {
  const node = await startNode(t);
  const { port } = await deadAddress();
  const refusals = [
    [{}, 'exactly one of'],
    [{ tcp: true, http: '/' }, 'exactly one of'],
    [{ http: 'http://127.0.0.1:1/' }, 'check.http: expected a path'],
    [{ http: '/ HTTP/1.1\r\nx: y' }, 'check.http: expected a path'],
    [{ tcp: true, port: 1 }, 'port'],
    [{ tcp: true, interval: 99 }, 'from 100ms'],
    [{ tcp: true, interval: '20m' }, 'less than the lease'],
  ];
  for (const [check, message] of refusals)
    t.match(await node.register('orders', 'a', { port, check }), { status: 400, body: { message } });
  const slow = await node.register('orders', 'a', {
    port,
    lease: undefined,
    check: { tcp: true, interval: '1m' },
  });
  t.has(slow.body.lease, { durationMs: 180_000, renewalIntervalMs: 60_000 });
  for (const [patience, durationMs] of [
    [{}, 15_000],
    [{ timeout: '20s' }, 65_000],
    [{ timeout: 100, failures: 30 }, 36_000],
  ]) {
    const check = { tcp: true, ...patience };
    const { body } = await node.register('orders', 'a', { port, lease: undefined, check });
    t.has(body.lease, { durationMs, renewalIntervalMs: 5000 }, 'the lease outlasts the patience');
  }

  const off = await startNode(t, { checks: false });
  const refused = await off.register('orders', 'a', { port, check: { tcp: true } });
  t.match(refused, { status: 400, body: { message: 'registry.checks' } });
});

t.test('a verdict is shown everywhere, yields to an operator, and outlives a restart', async (t) => {
  const server = await startAnswering(t, 503, 'private');
  const dataDir = temporaryFolder();
  const first = await startNode(t, { dataDir });
  await first.register('orders', 'a', { port: server.port, check: QUICK });
  await becomes(first, 'a', 'DOWN');
  const reason = 'its check failed: it answered 503 (GET /ready)';
  const shown = await first.get('orders', 'a');
  t.has(shown, { ownStatus: 'UP', reason, check: { http: '/ready', intervalMs: 100, failures: 2 } });
  t.equal((await new EurekaApi(`${first.url}/eureka`).instance('ORDERS', 'a')).status, 'DOWN');
  const { events } = (await first.send('GET', paths.events)).body;
  t.equal(events[0].message, `went DOWN: ${reason}`);
  t.notMatch(JSON.stringify([shown, events]) + first.logger.text, /private|hush/);
  t.match(
    (await first.send('GET', '/metrics')).body,
    /waypost_registry_probes_total\{outcome="unhealthy"\} [1-9]/,
  );

  t.equal((await first.override('orders', 'a', 'UP')).body.status, 'UP');
  const { hits } = server;
  await until(() => server.hits > hits + 1);
  t.equal((await first.get('orders', 'a')).status, 'UP', 'whatever the probes say');
  t.equal((await first.override('orders', 'a', null)).body.status, 'DOWN');
  await first.close();

  const second = await startNode(t, { dataDir });
  t.has(await second.get('orders', 'a'), {
    status: 'DOWN',
    ownStatus: 'UP',
    reason,
    lease: { durationMs: 600_000 },
  });
  server.status = 200;
  await becomes(second, 'a', 'UP');
  server.status = 503;
  await becomes(second, 'a', 'DOWN');
  await second.close();

  const unprobed = await startNode(t, { dataDir, checks: false });
  t.equal((await unprobed.get('orders', 'a')).status, 'UP', 'no verdict stands once nobody probes');
});

t.test('the library passes its check, and one that drains while DOWN stays out', async (t) => {
  const [node, server] = [await startNode(t), await startAnswering(t, 503)];
  const options = { service: 'orders', id: 'a', server: server.server, check: QUICK, logger: memoryLogger() };
  const registration = await register({ ...options, registry: node.url });
  await becomes(node, 'a', 'DOWN');
  await node.drain('orders', 'a');
  t.equal((await node.get('orders', 'a')).status, 'OUT_OF_SERVICE');
  await registration.close();
  await t.rejects(register({ ...options, registry: `${node.url}/eureka` }), /needs Waypost's own API/);
  await t.rejects(register({ ...options, check: { http: 'ready' } }), /check.http: expected a path/);
});

t.test('a Eureka peer hears of answers and verdicts, and its copy does not replace the check', async (t) => {
  const [peer, server] = [await startNode(t), await startAnswering(t, 200)];
  const node = await startNode(t, { peers: [`${peer.url}/eureka`] });
  await node.register('orders', 'a', { port: server.port, check: QUICK });
  await until(async () => {
    const { lease } = await peer.get('orders', 'a');
    return lease.renewedAt > lease.registeredAt;
  });
  server.status = 503;
  await becomes(peer, 'a', 'DOWN');
  const instance = await new EurekaApi(`${peer.url}/eureka`).instance('ORDERS', 'a');
  await unreplicated({ api: { url: `${node.url}/eureka` } }).send('POST', 'apps/ORDERS', {
    body: { instance },
  });
  server.status = 200;
  t.ok(await becomes(peer, 'a', 'UP'));
});

t.test('declared instances', async (t) => {
  const [clock, dataDir] = [new ManualClock(), temporaryFolder()];
  const { port } = await deadAddress();
  const [db, old] = [
    { id: 'db', host: '127.0.0.1', port },
    { host: '127.0.0.1', port: 1, weight: 3 },
  ];
  const services = { Orders: [{ ...db, check: { tcp: true, interval: 100 } }, old] };
  const node = await startNode(t, { clock, dataDir, services });
  t.has(await node.get('orders', '127.0.0.1:1'), { status: 'UP', weight: 3, declared: true });
  await until(async () => {
    clock.advance(100);
    return (await node.get('orders', 'db')).status === 'DOWN';
  });
  clock.stall(60 * 86_400_000);
  clock.advance(20_000);
  const summary = 'orders/127.0.0.1:1=UP orders/db=DOWN';
  t.equal(await node.summary(), summary, 'are never evicted');
  for (const change of ['cancel', 'register', 'drain'])
    t.match(await node[change]('orders', 'db'), { status: 409, body: { message: 'registry.services' } });

  const { position } = await node.status();
  node.declare(services);
  t.throws(() => node.declare({ fine: old, 'a/b': old }), /registry.services.a\/b: .*slash/);
  t.throws(() => node.declare({ orders: [old, old] }), /each instance once/);
  t.throws(() => node.declare({ orders: { ...old, host: 'db:5432' } }), /orders.0.host: .*no port/);
  t.equal((await node.status()).position, position, 'the same list, or a bad one, changes nothing');

  await node.override('orders', 'db', 'OUT_OF_SERVICE');
  t.equal((await node.drain('orders', 'db')).status, 200, 'with an override, as the command drains');
  node.declare({ orders: { ...db, weight: 2 }, cache: old });
  t.equal(await node.summary(), 'cache/127.0.0.1:1=UP orders/db=OUT_OF_SERVICE');
  await node.close();
  const restarted = await startNode(t, { dataDir, services: { orders: db } });
  t.equal(await restarted.summary(), 'orders/db=OUT_OF_SERVICE', 'one that left the file meanwhile is gone');
});
