import { json } from 'node:stream/consumers';
import t from 'tap';
import { createClient, register } from 'waypost/client';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { eurekaInstance, startEurekaRegistry } from '../../support/eureka.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';

const POLL_MS = 5000;

const record = (id, fields) =>
  eurekaInstance('CART', id, { leaseInfo: { registrationTimestamp: 1 }, ...fields });
const applications = (hash, instance) => ({
  applications: { versions__delta: '1', apps__hashcode: hash, application: { name: 'CART', instance } },
});

/** Answers `GET apps/` with `list` and `GET apps/delta` with `delta`: a document, or a status. */
async function startScripted(t, list) {
  const server = { list, delta: 403, paths: [] };
  const { url } = await startServer(t, (request, response) => {
    server.paths.push(request.url);
    const answer = request.url.endsWith('delta') ? server.delta : server.list;
    if (typeof answer === 'number') response.writeHead(answer).end();
    else response.end(JSON.stringify(answer));
  });
  return Object.assign(server, { url: `${url}/eureka` });
}

function follow(t, registry) {
  const clock = new ManualClock();
  const logger = memoryLogger();
  const client = createClient({ registry, clock, logger });
  t.teardown(() => client.close());
  const ids = async () => (await client.instances('cart')).map(({ id }) => id);
  /** Lets one poll succeed, and gives the usable ids after it. */
  const poll = async (afterMs = POLL_MS) => {
    clock.advance(afterMs);
    await until(() => client.discovery().ageMs === 0, { intervalMs: 1 });
    return ids();
  };
  return { client, clock, logger, ids, poll };
}

t.test('a delta takes an instance out of rotation, and a hash mismatch causes a full fetch', async (t) => {
  const server = await startScripted(t, applications('UP_2_', [record('a'), record('b')]));
  const { ids, poll } = follow(t, server.url);
  t.same(await ids(), ['a', 'b']);
  server.delta = applications(
    'OUT_OF_SERVICE_1_UP_1_',
    record('b', { status: 'OUT_OF_SERVICE', actionType: 'MODIFIED' }),
  );
  t.same(await poll(), ['a']);
  t.same(await poll(), ['a'], 'a repeated delta is harmless');
  t.same(server.paths.splice(0), ['/eureka/apps/', '/eureka/apps/delta', '/eureka/apps/delta']);

  server.delta = applications('UP_2_', []);
  server.list = applications('UP_2_', [record('a'), record('c')]);
  t.same(await poll(), ['a', 'c']);
  t.same(server.paths, ['/eureka/apps/delta', '/eureka/apps/']);
});

t.test('the whole list is fetched when deltas are refused, or may have been missed', async (t) => {
  const server = await startScripted(t, applications('UP_1_', record('a')));
  const { ids, poll } = follow(t, server.url);
  t.same(await ids(), ['a'], 'one instance encoded as an object is still a list');
  server.list = applications('UP_2_', [record('a'), record('b')]);
  t.same(await poll(), ['a', 'b']);
  server.delta = applications('UP_2_', []);
  server.list = applications('UP_2_', [record('a'), record('c')]);
  t.same(await poll(200_000), ['a', 'c'], 'though the hash agrees');
});

t.test(
  'a restarted server that lists little or nothing keeps known instances for a bounded time',
  async (t) => {
    const server = await startScripted(t, applications('UP_3_', [record('a'), record('b'), record('c')]));
    const { ids, poll } = follow(t, server.url);
    await ids();
    server.list = server.delta = applications('', []);
    t.same(await poll(), ['a', 'b', 'c']);
    const again = record('a', { leaseInfo: { registrationTimestamp: 2 } });
    server.delta = applications('UP_1_', [again, record('b', { actionType: 'DELETED' })]);
    t.same(await poll(), ['a', 'c'], 'but not one that it says has left');
    t.same(await poll(60_000), ['a']);
  },
);

t.test(
  'an unreachable or warming server gives way to the next, and the list outlives them all',
  async (t) => {
    const [warming, ready] = [
      await startScripted(t, 403),
      await startScripted(t, applications('UP_1_', record('a'))),
    ];
    const { client, clock, ids } = follow(t, [warming.url, ready.url]);
    t.same(await ids(), ['a']);
    ready.list = ready.delta = 503;
    clock.advance(POLL_MS);
    await until(() => !client.discovery().connected);
    t.same(await ids(), ['a']);
    t.equal(client.discovery().ageMs, POLL_MS);
  },
);

t.test('a heartbeat answered 404 with any body registers again, with a newer stamp', async (t) => {
  const records = [];
  const { url } = await startServer(t, async (request, response) => {
    if (request.method === 'PUT') return response.writeHead(404).end('<html>Not here</html>');
    if (request.method === 'POST') records.push((await json(request)).instance);
    response.writeHead(request.method === 'POST' ? 204 : 200).end();
  });
  const clock = new ManualClock();
  const options = { registry: `${url}/eureka/`, service: 'cart', port: 81, clock, logger: memoryLogger() };
  const registration = await register(options);
  await until(() => clock.pendingTimers === 1);
  clock.advance(5000);
  await until(() => records.length === 2 && clock.pendingTimers === 1);
  t.ok(Number(records[1].lastDirtyTimestamp) > Number(records[0].lastDirtyTimestamp));
  await registration.close();
  t.same(
    records.map(({ status }) => status),
    ['UP', 'UP', 'DOWN'],
  );
});

t.test('callers cannot tell the dialect, and the password in the URL is never logged', async (t) => {
  const accounts = { app: { password: 'p@ss:word', register: ['*'] } };
  const { url } = await startEurekaRegistry(t, { access: { accounts } });
  const native = url.replace('//', '//app:p%40ss%3Aword@');
  const { client, logger, poll } = follow(t, `${native}/eureka`);
  const self = { service: 'cart', id: 'a/b c', port: 81, zone: 'z', weight: 2, metadata: { v: '1' } };
  const registration = await register({ ...self, registry: `${native}/eureka`, logger });
  t.strictSame(await client.instances('cart'), await follow(t, native).client.instances('cart'));
  t.has(await client.instances('cart'), [self]);
  await registration.close();
  t.same(await poll(), []);

  const refused = follow(t, `${native.replace('app:', 'other:')}/eureka`);
  await refused.ids();
  t.match(refused.client.discovery().problem, /refused to list its instances \(401\)/);
  t.notMatch(logger.text + refused.logger.text, /p@ss|p%40ss/);
});
