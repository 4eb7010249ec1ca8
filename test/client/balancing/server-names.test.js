import { once } from 'node:events';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer } from 'node:https';
import t from 'tap';
import { servicesSchema } from '#core/settings/schema/services.js';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { callsTo } from '../../support/calls.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { startServer } from '../../support/servers.js';

const [ONE, TWO, THREE] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

/** Calls to `shop.test`, whose addresses the test sets. A server at each of `hosts` answers with its own. */
async function startShop(t, hosts, settings = {}) {
  const [port, clock] = [await freePort(), new ManualClock()];
  const answer = ({ socket, headers, url }, response) => {
    shop.requests.push(`${socket.localAddress} ${headers.host} ${url}`);
    response.end(socket.localAddress);
  };
  const servers = await Promise.all(hosts.map((host) => startServer(t, answer, { host, port })));
  const resolve = async () => {
    shop.lookups++;
    if (shop.addresses instanceof Error) throw shop.addresses;
    return shop.addresses;
  };
  const all = { servers: [`shop.test:${port}`], rule: 'round-robin', ...settings };
  const calls = callsTo(t, [], all, { clock, resolve });
  const answers = async (count) =>
    (await calls.repeat(count)).map(({ body, error }) => body ?? error.code).sort();
  const ids = () => calls.stats().instances.map(({ instance }) => instance.id.replace(`:${port}`, ''));
  const shop = { ...calls, port, clock, servers, answers, ids, addresses: hosts, lookups: 0, requests: [] };
  return shop;
}

t.test('a name stands for all of its addresses, and is looked up again', async (t) => {
  const shop = await startShop(t, [ONE, TWO, THREE]);
  shop.addresses = [ONE, TWO];
  t.equal(shop.lookups, 0, 'not before it is called');
  t.strictSame(await shop.answers(4), [ONE, ONE, TWO, TWO]);
  t.strictSame(new Set(shop.requests.map((line) => line.split(' ')[1])), new Set([`shop.test:${shop.port}`]));

  shop.addresses = [THREE, TWO];
  shop.clock.advance(5000);
  await until(() => String(shop.ids()) === `shop.test@${TWO},shop.test@${THREE}`);
  t.strictSame(await shop.answers(2), [TWO, THREE]);
  t.equal(shop.stats().instances[0].attempts, 3, 'an address that stays keeps its record');

  for (const failure of [new Error('no DNS'), []]) {
    shop.addresses = failure;
    shop.clock.advance(5000);
    for (const { server } of shop.servers) server.closeAllConnections();
    t.strictSame(
      new Set(await shop.answers(4)),
      new Set([TWO, THREE]),
      'a failed lookup keeps the last ones',
    );
  }
  t.equal(shop.logger.lines.filter(({ message }) => message.includes('cannot be looked up')).length, 1);

  shop.path.configure(servicesSchema.parse({ orders: { servers: [shop.servers[0].address] } }));
  const { lookups } = shop;
  shop.clock.advance(20_000);
  t.equal(shop.lookups, lookups, 'a name that has left the settings is forgotten');
});

t.test('a name that moves is looked up as soon as its address refuses', async (t) => {
  const shop = await startShop(t, [ONE, TWO]);
  shop.addresses = [ONE];
  await shop.call();
  t.strictSame(shop.ids(), ['shop.test']);
  shop.clock.advance(250);
  shop.addresses = [TWO];
  await shop.servers[0].close();
  t.ok(await until(async () => (await shop.call()).body === TWO), 'with the clock standing still');
  t.equal(shop.lookups, 2);
});

t.test('a dead family costs no attempt', async (t) => {
  for (const addresses of [
    ['::1', ONE],
    [ONE, '::1'],
  ]) {
    const shop = await startShop(t, [ONE]);
    shop.addresses = addresses;
    t.strictSame(await shop.answers(4), [ONE, ONE, ONE, ONE]);
    t.has(shop.stats(), { retries: 0, instances: { length: 1, 0: { failures: 0 } } });
  }
});

t.test('a slow name does not hold up the others', async (t) => {
  const clock = new ManualClock();
  const { address } = await startServer(t, (_request, response) => response.end('here'));
  const found = [];
  const resolve = () => new Promise((give) => found.push(give));
  // The rule keeps the call away from the name, which only the test can resolve.
  const ruleFor = () => (candidates) => candidates.find(({ instance }) => instance.host === ONE);
  const { call, stats } = callsTo(t, [], { servers: ['localhost:1', address] }, { clock, resolve, ruleFor });
  const reply = call();
  clock.advance(250);
  t.equal((await reply).body, 'here');
  clock.advance(20_000);
  t.equal(found.length, 1, 'nor is it asked for twice at once');
  found[0]([TWO, THREE]);
  t.ok(await until(() => stats().instances.length === 3));
});

t.test('pings go to each address', async (t) => {
  const shop = await startShop(t, [ONE, TWO], { ping: { path: '/ping' } });
  await shop.call();
  const pinged = (host) => shop.requests.includes(`${host} shop.test:${shop.port} /ping`);
  t.ok(await until(() => pinged(ONE) && pinged(TWO)));
});

t.test('TLS goes by the name', async (t) => {
  const [{ ca, cert, key }, port] = [makeCertificates(t), await freePort()];
  for (const host of [TWO, THREE]) {
    const server = createServer({ cert, key }, ({ socket }, response) =>
      response.end(`${socket.servername} ${host}`),
    );
    await once(server.listen(port, host), 'listening');
    t.teardown(() => server.close().closeAllConnections());
  }
  const calls = (name) =>
    callsTo(
      t,
      [],
      { servers: [`https://${name}:${port}`], tls: { ca }, rule: 'round-robin' },
      { resolve: async () => [TWO, THREE] },
    );
  const bodies = (await calls('localhost').repeat(2)).map(({ body }) => body);
  t.strictSame(bodies.sort(), [`localhost ${TWO}`, `localhost ${THREE}`]);
  const { error } = await calls('other.test').call();
  t.match(error.cause, { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
});

t.test('so does the authority over HTTP/2', async (t) => {
  const port = await freePort();
  for (const host of [TWO, THREE]) {
    const server = createHttp2Server(({ authority }, response) => response.end(`${authority} ${host}`));
    await once(server.listen(port, host), 'listening');
    t.teardown(() => void server.close());
  }
  const settings = { servers: [`localhost:${port}`], httpVersion: 2, rule: 'round-robin' };
  const { repeat } = callsTo(t, [], settings, { resolve: async () => [TWO, THREE] });
  const bodies = (await repeat(2)).map(({ body }) => body);
  t.strictSame(bodies.sort(), [`localhost:${port} ${TWO}`, `localhost:${port} ${THREE}`]);
});
