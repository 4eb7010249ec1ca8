import t from 'tap';
import { drain, restore } from '#cli/operator/drain.js';
import { withRegistry } from '#cli/operator/session.js';
import { statusReport } from '#cli/operator/status.js';
import { freePort, waypost } from '#harness/processes.js';
import { ManualClock } from '../support/clock.js';
import { testDiscovery, testRegistry } from '../support/discovery.js';
import { startServer } from '../support/servers.js';

const status = (registry, service) => withRegistry({ registry }, (ask) => statusReport(ask, service, false));

t.test('status shows services, and the instances of one, as tables of plain text', async (t) => {
  const registry = await testRegistry(t, { clock: new ManualClock() });
  t.equal(await status(registry.url), '0 services, 0 instances, 0 watchers; storage: memory');
  await registry.add('users', 'u');
  await registry.add('orders', 'b', { status: 'DOWN', host: '::1' });
  await registry.add('orders', 'a', { zone: 'east', metadata: { note: '\x1b[2J' } });
  t.same((await status(registry.url)).split('\n'), [
    '2 services, 3 instances, 0 watchers; storage: memory',
    '',
    'SERVICE  UP   OTHERS  ZONES',
    'orders   1/2  1 DOWN  east',
    'users    1/1  -       -',
  ]);
  t.same((await status(registry.url, 'ORDERS')).split('\n').slice(2, 5), [
    'INSTANCE  ADDRESS             STATUS  ZONE  WEIGHT  RENEWED  METADATA        FOR  REASON',
    'a         http://127.0.0.1:1  UP      east  1       0s ago   note=\\u001b[2J  0 s  it reports UP',
    'b         http://[::1]:1      DOWN    -     1       0s ago   -               0 s  it reports DOWN',
  ]);
});

t.test('drain waits for watchers, outlasts a new registration, and can be undone', async (t) => {
  const registry = await testRegistry(t);
  const operate = (action, id) =>
    withRegistry({ registry: registry.url }, (ask) => action(ask, 'orders', id));
  await registry.add('orders', 'a/1');
  const discovery = testDiscovery(t, registry.url);
  await discovery.want('orders');
  t.match(await operate(drain, 'a/1'), /watchers have stopped calling it/);
  t.equal(discovery.instances('orders')[0].status, 'OUT_OF_SERVICE');
  await registry.add('orders', 'a/1');
  t.match(await status(registry.url, 'orders'), 'OUT_OF_SERVICE (override; reports UP)');
  t.equal(await operate(restore, 'a/1'), 'orders a/1 is back in rotation.');
  await t.rejects(operate(drain, 'typo'), /refused to drain orders typo \(404\)/);
});

t.test('drain --keep outlives the record, and can be undone while the instance is away', async (t) => {
  const registry = await testRegistry(t);
  const returns = async () => (await registry.add('orders', 'a')).status;
  await returns();
  const command = waypost(['drain', 'orders', 'a', '--keep', '1h', '--registry', registry.url]);
  t.equal(await command.exited, 0);
  t.match(command.output, 'within 1h of leaving');
  await registry.remove('orders', 'a');
  t.equal(await returns(), 'OUT_OF_SERVICE');
  await registry.remove('orders', 'a');
  t.match(
    await withRegistry({ registry: registry.url }, (ask) => restore(ask, 'orders', 'a')),
    'not registered',
  );
  t.equal(await returns(), 'UP');
});

t.test('each way of missing the registry has its own message', async (t) => {
  const { url } = await testRegistry(t);
  const website = await startServer(t, (_request, response) => response.end('{}'));
  await t.rejects(status(url, 'absent'), /No instance of absent is registered/);
  await t.rejects(status(`${url}/eureka`), /without \/eureka/);
  await t.rejects(status(website.url), /does not answer as a Waypost registry/);
  await t.rejects(status(`http://127.0.0.1:${await freePort()}`), /connection refused/);
});

t.test('the commands take a token from the environment, and exit 1 when refused', async (t) => {
  const accounts = { reader: { token: 'read-only' } };
  const { url } = await testRegistry(t, { access: { accounts } });
  const env = { WAYPOST_REGISTRY_TOKEN: 'read-only' };
  const listing = waypost(['status', '--json', '--registry', url], { env });
  const refused = waypost(['drain', 'orders', 'a', '--undo', '--registry', url], { env });
  t.same(await Promise.all([listing.exited, refused.exited]), [0, 1]);
  t.has(JSON.parse(listing.output), { registry: { ready: true, instances: 0 }, services: [] });
  t.match(refused.output, /^waypost: The registry refused to restore orders a \(403\): .*\n$/);
});
