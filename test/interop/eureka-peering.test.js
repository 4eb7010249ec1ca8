import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { register } from 'waypost/client';
import { freePort } from '#harness/processes.js';
import { startEurekaRegistry, unreplicated } from '../support/eureka.js';
import { memoryLogger } from '../support/log.js';
import { eventually, startRealEureka } from './peers/support.js';

t.setTimeout(300_000);
const [realPort, ourPort] = [await freePort(), await freePort()];
const startReal = (properties) =>
  startRealEureka(t, { port: realPort, peer: `http://127.0.0.1:${ourPort}/eureka/`, properties });
const LONG_LEASE = { leaseInfo: { durationInSecs: 600 } };

let real = await startReal();
await unreplicated(real).register('EARLY', 'early', LONG_LEASE);
await unreplicated(real).send('PUT', 'apps/EARLY/early/status?value=OUT_OF_SERVICE');

const ours = await startEurekaRegistry(t, {
  port: ourPort,
  peers: [real.api.url, `http://localhost:${ourPort}/eureka`],
});
const shows = (t, { api }, id, status) =>
  t.resolves(
    eventually(async () => (await api.instance('CART', id))?.status === status),
    `${id} is ${status ?? 'gone'}`,
  );

t.test('a Waypost node joins with a copy of the list', async (t) => {
  t.match(await eventually(() => ours.api.list()), [
    { instanceId: 'early', overriddenStatus: 'OUT_OF_SERVICE' },
  ]);
});

for (const [name, from, to] of [
  ['Eureka', real, ours],
  ['Waypost', ours, real],
]) {
  t.test(`a registration, an override and a cancellation made on ${name} reach the other`, async (t) => {
    await from.api.register('CART', name, { ...LONG_LEASE, metadata: { made_on: name } });
    await shows(t, to, name, 'UP');
    t.same((await to.api.instance('CART', name)).metadata, { made_on: name });
    await from.api.send('PUT', `apps/CART/${name}/status?value=OUT_OF_SERVICE`);
    await shows(t, to, name, 'OUT_OF_SERVICE');
    await from.api.send('DELETE', `apps/CART/${name}/status?value=UP`);
    await shows(t, to, name, 'UP');
    await from.api.send('DELETE', `apps/CART/${name}`);
    await shows(t, to, name, undefined);
  });
}

t.test('heartbeats to one side keep an instance alive on both', async (t) => {
  const leaseInfo = { renewalIntervalInSecs: 2, durationInSecs: 4 };
  const homes = { 'at-eureka': real, 'at-waypost': ours };
  for (const [id, { api }] of Object.entries(homes)) await api.register('CART', id, { leaseInfo });
  await ours.api.register('CART', 'silent', { leaseInfo });
  const stamps = () =>
    Promise.all(
      [real, ours].flatMap(({ api }) =>
        Object.keys(homes).map(
          async (id) => (await api.instance('CART', id)).leaseInfo.registrationTimestamp,
        ),
      ),
    );
  const beat = () =>
    Promise.all(Object.entries(homes).map(([id, { api }]) => api.send('PUT', `apps/CART/${id}`)));
  const before = await eventually(stamps);
  // Three leases, since Eureka lets one run for twice its length.
  for (const endMs = Date.now() + 12_000; Date.now() < endMs; await delay(500)) await beat();
  t.same(await stamps(), before, 'neither side had to be sent a record again');
  for (const { api } of [real, ours])
    t.notOk(await api.instance('CART', 'silent'), 'one without heartbeats is gone');
});

t.test('the greater dirty timestamp wins on both', async (t) => {
  for (const [id, newer, older] of [
    ['newer-on-eureka', real, ours],
    ['newer-on-waypost', ours, real],
  ]) {
    await unreplicated(newer).register('CART', id, { ...LONG_LEASE, lastDirtyTimestamp: 2 });
    await older.api.register('CART', id, { ...LONG_LEASE, lastDirtyTimestamp: 1, status: 'STARTING' });
    await older.api.send('PUT', `apps/CART/${id}`);
    await shows(t, older, id, 'UP');
    await shows(t, newer, id, 'UP');
  }
});

t.test('a restarted Eureka copies the list from Waypost, and can then be retired', async (child) => {
  const options = { registry: ours.url, service: 'cart', id: 'native', port: 9003, logger: memoryLogger() };
  const registration = await register(options);
  child.teardown(() => registration.close());
  await shows(child, real, 'native', 'UP');
  await real.program.stop('SIGKILL');
  real = await startReal({ 'eureka.client.fetch-registry': true, 'eureka.server.registry-sync-retries': 1 });
  // This one sends no heartbeats, so only the copy can have brought it.
  child.match(await real.api.instance('CART', 'newer-on-waypost'), { status: 'UP' });
  await real.program.stop();
  await ours.api.register('CART', 'after');
  const ids = await ours.api.ids();
  for (const id of ['early', 'native', 'after']) child.ok(ids.includes(id), `${id} is still served`);
});
