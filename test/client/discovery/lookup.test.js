import { join } from 'node:path';
import t from 'tap';
import { createClient } from 'waypost/client';
import { until } from '#harness/until.js';
import { startEurekaRegistry } from '../../support/eureka.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';

const services = {
  default: { findBy: 'vip' },
  checkout: { vipAddresses: ['Blue', 'green'] },
  vault: { secure: true },
};

function clientOf(t, registry, options = { services }) {
  const client = createClient({ registry, logger: memoryLogger(), ...options });
  t.teardown(() => client.close());
  const ids = async (service) => (await client.instances(service)).map(({ id }) => id).sort();
  return { client, ids };
}

for (const [protocol, path] of Object.entries({ native: '', eureka: '/eureka' })) {
  t.test(`instances are found by VIP address, in the ${protocol} protocol`, async (t) => {
    const { url, api } = await startEurekaRegistry(t);
    const server = await startServer(t, (_request, response) => response.end('paid'));
    await api.register('BILLING-APP', 'b', { vipAddress: 'invoices, Billing', port: { $: server.port } });
    await api.register('ORDERS', 'main');
    await api.register('ORDERS', 'canary', { vipAddress: 'orders-canary' });
    await api.register('OTHER', 'main', { vipAddress: 'orders', secureVipAddress: 'vault' });
    await api.register('BARE', 'bare', { vipAddress: undefined });
    await api.register('SHOP', 'green', { vipAddress: 'green' });
    const { client, ids } = clientOf(t, { url: url + path, pollInterval: 20 });

    t.equal(await (await client.fetch('http://billing/')).text(), 'paid');
    t.strictSame(
      await Promise.all(['orders', 'orders-canary', 'billing-app', 'bare', 'vault', 'checkout'].map(ids)),
      [['main', 'other/main'], ['canary'], [], ['bare'], ['main'], ['green']],
    );
    t.strictSame(await clientOf(t, url + path, {}).ids('orders'), ['canary', 'main'], 'by name unless asked');

    const seen = [];
    t.teardown(client.watch('checkout', (instances) => seen.push(instances.map(({ id }) => id).join())));
    await until(() => seen.at(-1) === 'green');
    await api.register('SHOP', 'blue', { vipAddress: 'blue' });
    await until(() => seen.at(-1) === 'blue');
    await api.send('DELETE', 'apps/BILLING-APP/b');
    await until(async () => (await ids('billing')).length === 0);
    await t.rejects(client.fetch('http://billing/'), { status: 503 }, 'calls follow too');
  });
}

t.test('the cache file keeps VIP addresses', async (t) => {
  const registry = await startEurekaRegistry(t);
  await registry.api.register('BILLING-APP', 'b', { vipAddress: 'billing' });
  const connection = { url: `${registry.url}/eureka`, cacheFile: join(t.testdir(), 'list.json') };
  const first = clientOf(t, connection);
  await first.ids('billing');
  await first.client.close();
  await registry.close();
  t.strictSame(await clientOf(t, connection).ids('billing'), ['b']);
});

t.test('a drain waits for a call that reached the instance by a VIP address', async (t) => {
  const { url, api } = await startEurekaRegistry(t);
  const held = [];
  const server = await startServer(t, (_request, response) => held.push(response));
  await api.register('BILLING-APP', 'b', { vipAddress: 'billing', port: { $: server.port } });
  const { client, ids } = clientOf(t, url);
  const call = client.fetch('http://billing/');
  await until(() => held.length > 0);
  const order = [];
  const drained = fetch(`${url}/v1/services/billing-app/instances/b/drain`, { method: 'POST' }).then(
    (answer) => {
      order.push('drained');
      return answer.json();
    },
  );
  await until(async () => (await ids('billing')).length === 0);
  // Two round trips are time enough for an acknowledgement that did not wait.
  for (const _trip of [1, 2]) await api.ids();
  order.push('answered');
  held[0].end();
  await call;
  t.strictSame([await drained, order], [{ acknowledged: true }, ['answered', 'drained']]);
});
