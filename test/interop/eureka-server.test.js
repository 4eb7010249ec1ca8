import { once } from 'node:events';
import t from 'tap';
import { createClient, register } from 'waypost/client';
import { startGateway } from 'waypost/gateway';
import { memoryLogger } from '../support/log.js';
import { startServer } from '../support/servers.js';
import { eventually, getText, startRealEureka } from './peers/support.js';

t.setTimeout(300_000);
let eureka = await startRealEureka(t);
const logger = memoryLogger();
const registry = { url: eureka.api.url.replace('//', '//user:secret@'), pollInterval: '200ms' };
const services = { slow: { timeout: '300ms' } };

const client = createClient({ registry, logger });
const gateway = await startGateway({ registry, services, port: 0, admin: { port: 0 }, logger });
t.teardown(() => Promise.all([client.close(), gateway.close()]));

async function startService(service, id, options = {}, handler = (_request, response) => response.end(id)) {
  const { server, port } = await startServer(t, handler);
  const registration = await register({ registry, service, id, server, lease: '3s', logger, ...options });
  t.teardown(() => registration.close());
  return { server, port, registration };
}

const listed = (ids) =>
  eventually(
    async () => String((await client.instances('orders')).map(({ id }) => id).sort()) === String(ids),
  );

/** Waits until a run of calls is answered by exactly these instances. */
const spreadsOver = (ids, call) =>
  eventually(async () => {
    const answers = await Promise.all(Array.from({ length: 30 }, call));
    return String([...new Set(answers)].sort()) === String(ids);
  });
const viaGateway = () => getText(`${gateway.url}/orders/`);
const viaClient = async () => (await client.fetch('http://orders/')).text();

t.test('a route appears on registration, and calls spread over the instances', async (t) => {
  t.equal((await fetch(`${gateway.url}/orders/`)).status, 404);
  const { port } = await startService('orders', 'a', { zone: 'z1', weight: 2, metadata: { version: '1' } });
  await startService('orders', 'b');
  await t.resolves(spreadsOver(['a', 'b'], viaGateway));
  await t.resolves(spreadsOver(['a', 'b'], viaClient));
  t.strictSame(
    (await client.instances('orders')).find(({ id }) => id === 'a'),
    {
      id: 'a',
      service: 'orders',
      host: '127.0.0.1',
      port,
      secure: false,
      status: 'UP',
      suspect: false,
      zone: 'z1',
      weight: 2,
      metadata: { version: '1' },
    },
  );
});

t.test('a slow service gives 504, and its request is aborted', async (t) => {
  let aborted;
  await startService('slow', 's', {}, (_request, response) => {
    aborted = once(response, 'close');
  });
  await eventually(async () => (await fetch(`${gateway.url}/slow/`)).status === 504 && aborted !== undefined);
  await t.resolves(aborted);
});

t.test('health, overrides and leaving all reach callers', async (t) => {
  let healthy = true;
  const { registration } = await startService('orders', 'c', { health: () => healthy });
  await listed(['a', 'b', 'c']);
  healthy = false;
  await t.resolves(listed(['a', 'b']));
  healthy = true;
  await t.resolves(listed(['a', 'b', 'c']));
  await eureka.api.send('PUT', 'apps/ORDERS/c/status?value=OUT_OF_SERVICE');
  await t.resolves(spreadsOver(['a', 'b'], viaGateway));
  await eureka.api.send('DELETE', 'apps/ORDERS/c/status');
  await t.resolves(spreadsOver(['a', 'b', 'c'], viaGateway), 'it registers again to get out of UNKNOWN');
  await registration.close();
  t.notOk(await eureka.api.instance('ORDERS', 'c'));
  await t.resolves(spreadsOver(['a', 'b'], viaGateway));
});

t.test('an instance that stops renewing is evicted', async (t) => {
  const { port } = await startServer(t, (_request, response) => response.end('silent'));
  await eureka.api.register('ORDERS', 'silent', { port: { $: port }, leaseInfo: { durationInSecs: 4 } });
  await t.resolves(listed(['a', 'b', 'silent']));
  await t.resolves(listed(['a', 'b']));
  await t.resolves(spreadsOver(['a', 'b'], viaGateway));
});

t.test('no call fails while the server is killed and restarts empty', async (child) => {
  const answers = new Set();
  let back = false;
  const traffic = eventually(async () => {
    for (const call of [viaGateway, viaClient]) answers.add(await call().catch(String));
    return back;
  }, 180_000);
  await eureka.program.stop('SIGKILL');
  await eventually(() => !client.discovery().connected);
  eureka = await startRealEureka(t, { port: eureka.port });
  await eventually(async () => (await eureka.api.ids()).length === 3 && client.discovery().connected);
  back = true;
  await traffic;
  child.same([...answers].sort(), ['a', 'b']);
  await startService('orders', 'd');
  await child.resolves(spreadsOver(['a', 'b', 'd'], viaGateway));
  child.notMatch(logger.text, 'secret');
});
