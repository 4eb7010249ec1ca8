// Clients and registries are upgraded one process at a time, in either order.
import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { until } from '#harness/until.js';
import { memoryLogger } from '../support/log.js';
import { mixedPairs } from './released/builds.js';
import { outputOf, startRegistry } from './released/programs.js';
import { instanceUrl, send } from './released/records.js';

async function startInstance(t, { register }, id, options) {
  const server = createServer((_request, response) => response.end(id)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const details = { zone: 'east', weight: 2, metadata: { build: '7' }, lease: '30s', renewInterval: '100ms' };
  const registration = await register({ ...details, ...options, id, server });
  t.teardown(async () => {
    await registration.close();
    server.close().closeAllConnections();
  });
  return registration;
}

function startCaller(t, { createClient }, { service, ...options }) {
  const client = createClient(options);
  t.teardown(() => client.close());
  let watched;
  client.watch(service, (instances) => {
    watched = instances.map(({ id }) => id).sort();
  });
  const call = async () => (await client.fetch(`http://${service}/`)).text();
  return {
    client,
    sees: (...ids) => until(() => String(watched) === String(ids)),
    answerers: async () => [...new Set(await Promise.all(Array.from({ length: 20 }, call)))].sort(),
  };
}

const metricsOf = async ({ url }) => (await fetch(`${url}/metrics`)).text();

/** Only the metrics tell a heartbeat from one that is refused and followed by a new registration. */
const answered = (registry, labels) =>
  until(async () => labels.test(await metricsOf(registry)), { intervalMs: 50 });

for (const [clientBuild, registryBuild] of mixedPairs) {
  t.test(`the client of ${clientBuild.name} with the registry of ${registryBuild.name}`, async (t) => {
    const registry = await startRegistry(t, registryBuild);
    const library = await clientBuild.import('waypost/client');

    await t.test('over the native API', async (t) => {
      const logger = memoryLogger();
      const options = { service: 'orders', registry: registry.url, logger };
      const first = await startInstance(t, library, 'a', options);
      const caller = startCaller(t, library, options);
      await caller.sees('a');
      const expected = { id: 'a', status: 'UP', zone: 'east', weight: 2, metadata: { build: '7' } };
      t.has(await caller.client.instances('orders'), [expected], 'registers, and is listed');

      await startInstance(t, library, 'b', options);
      await caller.sees('a', 'b');
      t.strictSame(await caller.answerers(), ['a', 'b'], 'a watcher calls the newcomer');

      await t.resolves(answered(registry, /renew",method="POST",status="204"/), 'renews');

      const operate = (...words) => outputOf(clientBuild, [...words, '--registry', registry.url]);
      await operate('drain', 'orders', 'b');
      t.strictSame(await caller.answerers(), ['a'], '`waypost drain` takes it out');
      t.match(await operate('status', 'orders'), /\bb\b.*OUT_OF_SERVICE/);
      const drained = await send(`${instanceUrl(registry, 'orders', 'b')}/drain`, 'POST');
      t.has(drained, { acknowledged: true }, 'the watcher confirms a drain');
      t.match(await metricsOf(registry), /acknowledge",method="POST",status="204"/, 'without hanging up');
      await send(`${instanceUrl(registry, 'orders', 'b')}/status`, 'DELETE');
      await caller.sees('a', 'b');

      await first.close();
      t.strictSame(await caller.answerers(), ['b'], 'closing drains');
      t.equal((await fetch(instanceUrl(registry, 'orders', 'a'))).status, 404, 'and deregisters');
      t.strictSame(
        logger.lines.filter(({ level }) => level === 'warn' || level === 'error'),
        [],
        'nothing was refused',
      );

      await send(instanceUrl(registry, 'orders', 'b'), 'DELETE');
      t.has(
        await until(() => send(instanceUrl(registry, 'orders', 'b'))),
        { id: 'b' },
        'registers again when forgotten',
      );
    });

    await t.test('over Eureka’s API', async (t) => {
      const url = `${registry.url}/eureka`;
      const options = { service: 'billing', registry: url, logger: memoryLogger() };
      const caller = startCaller(t, library, { ...options, registry: { url, pollInterval: '100ms' } });
      const registration = await startInstance(t, library, 'a', options);
      await caller.sees('a');
      t.strictSame(await caller.answerers(), ['a']);
      await t.resolves(answered(registry, /eureka.*:id",method="PUT",status="200"/), 'renews');
      await registration.close();
      await t.resolves(caller.sees(), 'leaves');
    });
  });
}
