import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { register } from '#client/registration/register.js';
import { DRAIN_TIMEOUT_MS, PRESENCE_GRACE_MS, paths } from '#core/protocol.js';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { ids, startRelay, testDiscovery, testRegistry } from '../../support/discovery.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';

const nothing = () => undefined;

async function registered(t, registry, options = {}) {
  const registration = await register({
    registry,
    service: 'Orders',
    logger: memoryLogger(),
    ...(options.server ? {} : { port: 3001 }),
    ...options,
  });
  t.teardown(() => registration.close());
  return registration;
}

/** Stands in for a registry. `calls` gets the last word of each path; presence is held open in silence. */
async function scriptedRegistry(t, answer = nothing) {
  const calls = [];
  const { url } = await startServer(t, (request, response) => {
    const call = request.method === 'DELETE' ? 'delete' : request.url.split('?')[0].split('/').at(-1);
    if (call === 'presence') return;
    calls.push(call);
    const [status, body] = answer(call) ?? [204];
    response.writeHead(status).end(body);
  });
  return { url, calls };
}

t.test('registers what it is given, and is gone after close', async (t) => {
  const registry = await testRegistry(t);
  const given = { id: 'one', host: 'orders.test', port: 443, secure: true, zone: 'a', weight: 3 };
  const registration = await registered(t, registry.url, { ...given, metadata: { version: 2 }, lease: '6s' });
  const lease = { durationMs: 6000, renewalIntervalMs: 2000 };
  t.has(await registry.instances('orders'), [{ ...given, status: 'UP', metadata: { version: '2' }, lease }]);
  await Promise.all([registration.close(), registration.close()]);
  t.same(await registry.instances('orders'), []);
});

t.test('a bad option, or a refusal, is one clear error', async (t) => {
  const { url } = await testRegistry(t, {
    access: { accounts: { users: { token: 't', register: 'users' } } },
  });
  await t.rejects(registered(t, url, { service: undefined }), /register: service/);
  await t.rejects(registered(t, url, { port: undefined }), /needs a `port`/);
  await t.rejects(register('orders'), /register: expected an object of options/);
  await t.rejects(registered(t, url, { logger: true }), /register: logger: expected a logger/);
  await t.rejects(registered(t, url, { server: { listen: nothing } }), /server: expected a Node server/);
  await t.rejects(registered(t, url, { leese: 1 }), /leese/);
  await t.rejects(
    registered(t, url, { renewInterval: '15s' }),
    /renewInterval: expected less than the lease/,
  );
  await t.rejects(registered(t, 'localhost:8761'), /registry.url.0: expected an http/);
  const logger = memoryLogger();
  await t.rejects(registered(t, { url, token: 't' }, { logger }), {
    code: 'WAYPOST_REGISTRY_REFUSED',
    status: 403,
  });
  t.notMatch(logger.text, 'keeps trying');
});

t.test('a heartbeat that gets 404, with any body, registers again and starts no second timer', async (t) => {
  const bodies = ['', '{"error":"gone"}', '<html>'];
  const { url, calls } = await scriptedRegistry(t, (call) =>
    call === 'renew' && bodies.length > 0 ? [404, bodies.pop()] : undefined,
  );
  const clock = new ManualClock();
  await registered(t, { url, requestTimeout: '1h' }, { clock, random: () => 0.5 });
  for (let beat = 0; beat < 5; beat++) {
    await until(() => clock.pendingTimers === 1);
    clock.advance(4499);
    t.equal(clock.pendingTimers, 1, 'not due yet');
    clock.advance(1);
    t.equal(clock.pendingTimers, 0, 'jitter brought it forward by a tenth');
  }
  await until(() => clock.pendingTimers === 1);
  t.equal(calls.join(' '), 'instances renew instances renew instances renew instances renew renew');
});

t.test('keeps trying when the registry starts after it, and comes back after a restart', async (t) => {
  const port = await freePort();
  const logger = memoryLogger();
  const registration = await registered(t, `http://127.0.0.1:${port}`, { logger, lease: '1h' });
  t.equal(registration.id, undefined);
  t.match(logger.text, /connection refused.*keeps trying/);
  for (let start = 0; start < 2; start++) {
    const registry = await testRegistry(t, { port });
    await until(async () => (await registry.instances('orders')).length === 1);
    await registry.close();
  }
  t.equal(registration.id, '127.0.0.1:3001');
  await t.resolves(registration.close(), 'closing needs no registry');
});

t.test('fails over among registry URLs', async (t) => {
  const [first, second] = await Promise.all([testRegistry(t), testRegistry(t)]);
  await registered(t, [first.url, second.url], { id: 'a' });
  t.same([ids(await first.instances('orders')), await second.instances('orders')], [['a'], []]);
  await first.close();
  t.ok(await until(async () => (await second.instances('orders')).length === 1));
});

t.test('a failing health check reports DOWN, then UP on recovery', async (t) => {
  const registry = await testRegistry(t);
  const clock = new ManualClock();
  const logger = memoryLogger();
  let check = () => false;
  await registered(t, registry.url, {
    clock,
    logger,
    healthInterval: 10,
    healthTimeout: 10,
    health: () => check(),
  });
  const status = async () => (await registry.instances('orders'))[0].status;
  t.equal(await status(), 'DOWN', 'never listed as UP first');
  for (const [next, expected] of [
    [() => true, 'UP'],
    [() => Promise.reject(new Error('no database')), 'DOWN'],
    [async () => undefined, 'UP'],
    [() => new Promise(nothing), 'DOWN'],
    [() => 'STARTING', 'STARTING'],
    [() => 'fine', 'DOWN'],
  ]) {
    check = next;
    await until(async () => (await status()) === expected || clock.advance(10));
  }
  t.match(logger.text, /no database/);
});

t.test('an explicit host wins, then the bound address, then the one that reaches the registry', async (t) => {
  const registry = await testRegistry(t);
  const bound = (await startServer(t, nothing, { host: '127.0.0.2' })).server;
  const everywhere = (await startServer(t, nothing)).server;
  everywhere.address = () => ({ address: '0.0.0.0', port: 3001 });
  for (const [id, options, host, because] of [
    ['explicit', { server: bound, host: '[fd00::1]' }, 'fd00::1', /configured/],
    ['bound', { server: bound }, '127.0.0.2', /bound to it/],
    ['wildcard', { server: everywhere }, '127.0.0.1', /reaches the registry/],
  ]) {
    const logger = memoryLogger();
    await registered(t, registry.url, { id, logger, ...options });
    t.equal((await registry.send('GET', paths.instance('orders', id))).host, host);
    t.match(logger.text, because);
  }
});

t.test('two copies on port 0 advertise their bound ports under distinct ids', async (t) => {
  const registry = await testRegistry(t);
  const servers = [createServer(), createServer()].map((server) => server.listen(0, '127.0.0.1'));
  t.teardown(() => servers.map((server) => server.close()));
  await Promise.all(servers.map((server) => registered(t, registry.url, { server })));
  const listed = (await registry.instances('orders')).map(({ id, port }) => [id, port]);
  t.same(
    listed.sort(),
    servers
      .map((server) => server.address().port)
      .map((port) => [`127.0.0.1:${port}`, port])
      .sort(),
  );
});

t.test('a percent-encoded password is decoded for authentication and never logged', async (t) => {
  const password = 's3cr:t@/%ü';
  const registry = await testRegistry(t, {
    access: { anonymousRead: true, accounts: { app: { password, register: '*' } } },
  });
  const logger = memoryLogger();
  const url = registry.url.replace('//', `//app:${encodeURIComponent(password)}@`);
  await registered(t, url, { logger });
  t.equal((await registry.instances('orders')).length, 1);
  await registry.close();
  await until(() => logger.text.includes('cannot be reached'));
  t.notMatch(logger.text, /s3cr/);
});

t.test('close takes the instance out, waits for its watchers, then leaves', async (t) => {
  const registry = await testRegistry(t);
  const registration = await registered(t, registry.url);
  const discovery = testDiscovery(t, registry.url);
  await discovery.want('orders');
  let release;
  discovery.beforeAcknowledge(() => new Promise((resolve) => (release = resolve)));
  let closed = false;
  const closing = registration.close().then(() => (closed = true));
  await until(() => release);
  t.has(await registry.instances('orders'), [{ status: 'OUT_OF_SERVICE' }]);
  t.equal(closed, false);
  release();
  await closing;
  t.same(await registry.instances('orders'), []);
});

t.test('close gives a silent watcher 5 s, then callers that poll their drainDelay', async (t) => {
  const [registryClock, clock] = [new ManualClock(), new ManualClock()];
  const registry = await testRegistry(t, { clock: registryClock });
  const logger = memoryLogger();
  const registration = await registered(t, registry.url, { clock, logger, drainDelay: '30s' });
  const discovery = testDiscovery(t, registry.url);
  await discovery.want('orders');
  const asked = new Promise((resolve) => discovery.beforeAcknowledge(() => new Promise(() => resolve())));
  let closed = false;
  const closing = registration.close().then(() => (closed = true));
  await asked;
  registryClock.advance(DRAIN_TIMEOUT_MS);
  await until(() => logger.text.includes('Left the registry'));
  clock.advance(29_999);
  t.same(await registry.instances('orders'), []);
  t.equal(closed, false);
  clock.advance(1);
  await closing;
  await until(() => clock.pendingTimers === 0);
});

t.test('an instance that the registry has forgotten still tells its callers that it leaves', async (t) => {
  const statuses = [[404], [200, '{"acknowledged":true}']];
  const { url, calls } = await scriptedRegistry(t, (call) =>
    call === 'drain' ? statuses.shift() : undefined,
  );
  await (await registered(t, url, { clock: new ManualClock() })).close();
  t.same(calls, ['instances', 'drain', 'instances', 'drain', 'delete']);
});

t.test('a cut connection is reopened at no cost; one that stays away makes a suspect', async (t) => {
  const clock = new ManualClock();
  const registry = await testRegistry(t, { clock });
  const relay = await startRelay(t, registry.port);
  await registered(t, relay.url, { lease: '1h' });
  const suspect = async () => (await registry.instances('orders'))[0].suspect;
  const attended = (times) => until(() => relay.sent.split('/presence').length > times);
  await attended(1);
  await suspect();
  relay.cut();
  await attended(2);
  await suspect();
  clock.advance(PRESENCE_GRACE_MS);
  t.equal(await suspect(), false);

  relay.port = await freePort();
  relay.cut();
  await until(async () => (await suspect()) || clock.advance(PRESENCE_GRACE_MS));
  relay.port = registry.port;
  await until(async () => !(await suspect()));
});

t.test('a process whose id was taken over neither disturbs nor removes its successor', async (t) => {
  const registry = await testRegistry(t);
  const logger = memoryLogger();
  let healthy = true;
  const old = await registered(t, registry.url, {
    id: 'a',
    logger,
    health: () => healthy,
    healthInterval: 10,
  });
  await registered(t, registry.url, { id: 'a', port: 3002 });
  const { position } = await registry.send('GET', paths.services);
  await until(() => logger.text.includes('has been taken by an instance at another address'));
  healthy = false;
  await until(() => old.status === 'DOWN');
  await old.close();
  t.has(await registry.send('GET', paths.services), { position }, 'nothing changed');
  t.has(await registry.instances('orders'), [{ port: 3002, status: 'UP' }]);
  t.notMatch(logger.text, 'Callers may not know');
});

t.test('a displaced process takes its id back once the successor has gone', async (t) => {
  const registry = await testRegistry(t);
  await registered(t, registry.url, { id: 'a', renewInterval: 50 });
  const successor = await registered(t, registry.url, { id: 'a', port: 3002 });
  await successor.close();
  t.ok(await until(async () => (await registry.instances('orders'))[0]?.port === 3001));
});

t.test('a server that is closed first takes its registration with it', async (t) => {
  const registry = await testRegistry(t);
  for (const busy of [false, true]) {
    const server = createServer().listen(0, '127.0.0.1');
    await registered(t, registry.url, { server, ...(busy ? { renewInterval: 20 } : { lease: '1h' }) });
    if (busy) {
      fetch(`http://127.0.0.1:${server.address().port}`).catch(nothing);
      await once(server, 'request');
    }
    server.close();
    t.ok(await until(async () => (await registry.instances('orders')).length === 0));
    server.closeAllConnections();
  }
});

t.test('waiting for a server that nobody has told to listen is logged', async (t) => {
  const { url } = await scriptedRegistry(t);
  const [server, clock, logger] = [createServer(), new ManualClock(), memoryLogger()];
  const registering = registered(t, url, { server, clock, logger });
  clock.advance(2000);
  t.match(logger.text, 'Call `listen` before awaiting `register`');
  server.listen(0, '127.0.0.1');
  await (await registering).close();
  server.close();
});

t.test('close just after an outage stays in rotation until callers can be back', async (t) => {
  let away = true;
  const { url, calls } = await scriptedRegistry(t, () => (away ? [503] : undefined));
  const clock = new ManualClock();
  const options = { clock, host: '127.0.0.1', lease: '1h' };
  const registration = await registered(t, { url, requestTimeout: '1h' }, options);
  clock.advance(4000);
  await until(() => calls.length === 2 && clock.pendingTimers === 1);
  away = false;
  const closing = registration.close();
  await until(() => clock.pendingTimers === 2);
  clock.advance(2499);
  t.equal(clock.pendingTimers, 2, 'still waiting');
  t.same(calls.slice(2), ['instances']);
  clock.advance(1);
  await closing;
  t.same(calls.slice(2), ['instances', 'drain', 'delete']);
});
