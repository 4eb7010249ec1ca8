import { once } from 'node:events';
import { createServer } from 'node:https';
import t from 'tap';
import { loadSettings } from '#core/settings/load.js';
import { sidecarSchema } from '#core/settings/schema/sidecar.js';
import { programHealth } from '#gateway/sidecar/program-health.js';
import { startSidecar } from '#gateway/sidecar/sidecar.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { testRegistry } from '../../support/discovery.js';
import { send } from '../../support/gateway.js';
import { answerGrpc, startHttp2 } from '../../support/http2.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

async function sidecarFor(t, registry, instance, sidecar = {}) {
  const flags = {
    registry: { url: registry.url },
    instance,
    sidecar: { port: 0, healthInterval: 10, ...sidecar },
  };
  const load = () => loadSettings({ env: {}, flags, role: 'sidecar' });
  const running = await startSidecar((await load()).settings, load, memoryLogger());
  t.teardown(running.close);
  return running;
}

const statusOf = (settings) =>
  programHealth(
    sidecarSchema.parse(settings),
    {},
  )(new AbortController().signal).catch((error) => error.message);

t.test('registers the program alone, and reports it DOWN while its port is closed', async (t) => {
  const [registry, program] = await Promise.all([testRegistry(t), startEcho(t)]);
  const sidecar = await sidecarFor(t, registry, { service: 'reports', port: program.port });
  const listed = async () =>
    (await registry.instances('reports')).map(({ port, status }) => `${port} ${status}`).join();
  t.equal(await listed(), `${program.port} UP`);
  await program.close();
  await until(async () => (await listed()) === `${program.port} DOWN`);
  await startEcho(t, 'again', { port: program.port });
  await until(async () => (await listed()) === `${program.port} UP`);
  await sidecar.close();
  t.equal(await listed(), '');
  await t.rejects(sidecarFor(t, registry, { service: 'reports' }), /--service-port/);
});

t.test('gives the program /<service>/** and /hosts on loopback, and passes its deadline on', async (t) => {
  const [registry, program, orders] = await Promise.all([
    testRegistry(t),
    startEcho(t),
    startEcho(t, 'orders'),
  ]);
  await registry.add('orders', 'a', { port: orders.port, metadata: { version: '2' } });
  await registry.add('orders', 'b', { status: 'DOWN' });
  const { url, adminUrl } = await sidecarFor(t, registry, { service: 'reports', port: program.port });
  const get = async (path, headers) => (await fetch(url + path, { headers })).json();
  t.match([url, adminUrl], [/^http:\/\/127\.0\.0\.1:/, undefined]);

  const seen = await get('/orders/items/1', { 'x-waypost-timeout-ms': '5000' });
  t.has(seen, { name: 'orders', url: '/items/1' });
  t.ok(Number(seen.headers['x-waypost-timeout-ms']) <= 5000);

  const host = {
    instanceId: 'a',
    serviceId: 'orders',
    host: '127.0.0.1',
    port: orders.port,
    uri: orders.url,
  };
  const hosts = [{ ...host, secure: false, zone: null, metadata: { version: '2' } }];
  t.same(
    [await get('/hosts/ORDERS'), await get('/hosts?appName=orders'), await get('/hosts/absent')],
    [hosts, hosts, []],
  );
  t.equal((await fetch(`${url}/hosts`)).status, 400);
  t.equal(await (await fetch(`${url}/ping`)).text(), 'OK');
});

t.test("reads a health URL's status and body", async (t) => {
  let answer;
  const { url } = await startServer(t, (_request, response) => response.writeHead(answer[0]).end(answer[1]));
  for (answer of [
    [200, 'fine', 'UP'],
    [200, '{"status":"ok"}', 'UP'],
    [200, '{"status":"down"}', 'DOWN'],
    [503, '{"status":{"code":"OUT_OF_SERVICE"}}', 'OUT_OF_SERVICE'],
    [500, '{"status":"UP"}', 'the health URL answered 500'],
    [302, '', 'the health URL answered 302'],
  ]) {
    t.equal(await statusOf({ healthUrl: url }), answer[2], answer[1]);
  }
});

t.test('an HTTPS health URL must be trusted, even when its name is not checked', async (t) => {
  const { cert, key, ca } = await makeCertificates(t);
  const server = createServer({ cert, key }, (_request, response) => response.end()).listen(0, '127.0.0.2');
  await once(server, 'listening');
  t.teardown(() => server.close());
  const healthUrl = `https://127.0.0.2:${server.address().port}`;
  t.match(await statusOf({ healthUrl, healthCa: ca }), /altnames/);
  t.match(await statusOf({ healthUrl, verifyHostname: false }), /certificate/);
  t.equal(await statusOf({ healthUrl, healthCa: ca, verifyHostname: false }), 'UP');
});

t.test('serves programs by any name, and no web page', async (t) => {
  const [registry, program] = await Promise.all([testRegistry(t), startEcho(t)]);
  const { url } = await sidecarFor(t, registry, { service: 'reports', port: program.port });
  const browser = { 'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/128.0' };
  const cases = [
    [200, { host: 'sidecar:5678', 'user-agent': 'node', 'sec-fetch-mode': 'cors' }],
    [200, { host: 'sidecar:5678', 'user-agent': 'Mozilla/5.0 (Windows NT 10.0) PowerShell/7.4.0' }],
    [200, { ...browser, 'sec-fetch-site': 'none' }],
    [403, { ...browser, 'sec-fetch-site': 'cross-site' }],
    [403, { origin: 'https://a.test' }],
    [403, { ...browser, host: 'rebound.test:5678' }],
    [403, { host: 'rebound.test:5678', origin: 'http://rebound.test:5678' }],
  ];
  for (const [status, headers] of cases) {
    t.equal((await send(url, '/hosts/reports', { headers })).status, status, JSON.stringify(headers));
  }
});

t.test('follows the program’s gRPC health service', async (t) => {
  let serving = 1;
  const program = await startHttp2(t, (stream) => answerGrpc(stream.resume(), [Buffer.from([8, serving])]));
  const registry = await testRegistry(t);
  const instance = { service: 'reports', port: program.port };
  await sidecarFor(t, registry, instance, { healthGrpc: '' });
  const status = async () => (await registry.instances('reports'))[0].status;
  t.equal(await status(), 'UP');
  serving = 2;
  await until(async () => (await status()) === 'DOWN');
  await t.rejects(sidecarFor(t, registry, instance, { healthGrpc: '', healthUrl: program.url }), /not both/);
});
