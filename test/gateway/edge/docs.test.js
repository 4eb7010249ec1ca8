import t from 'tap';
import { parse } from 'yaml';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { adapted, example } from '../../support/docs.js';
import { ask, startEdge } from '../../support/edge.js';
import { startEcho } from '../../support/servers.js';

// The example for authentication runs in test/interop, against a real provider.

async function runExample(t, page, heading, options) {
  const names = ['orders', 'orders-v2', 'orders-next'];
  const upstreams = await Promise.all(names.map((name) => startEcho(t, name)));
  const services = Object.fromEntries(names.map((name, at) => [name, { servers: [upstreams[at].address] }]));
  const { gateway } = parse(example(`docs/${page}.md`, heading));
  return { ...(await startEdge(t, gateway, { services, ...options })), shadow: upstreams[2] };
}

t.test('a route inherits guards or turns them off, and explain shows them without secrets', async (t) => {
  const { status, gateway } = await runExample(t, 'edge', 'Guard routes');
  const key = { 'x-api-key': '7c1f0e9a52b84d36' };
  t.strictSame([await status('/shop'), await status('/shop', key), await status('/ping')], [401, 200, 200]);
  const { text } = await ask(`${gateway.adminUrl}/explain?path=/shop`);
  t.match(text, /600 in 60 s by ip.*needs an API key in x-api-key/);
  t.notMatch(text, key['x-api-key']);
});

t.test('rate limits', async (t) => {
  const { ask } = await runExample(t, 'rate-limits', 'Limits');
  const send = async (method) => (await ask('/shop', { method, headers: { 'x-tenant': 'a' } })).status;
  t.strictSame(
    [await send('POST'), await send('POST'), await send('POST'), await send('GET')],
    [200, 200, 429, 200],
  );
});

t.test(
  'several gateways: with Redis away, the limit holds and the password stays out of the log',
  async (t) => {
    const changes = { '127.0.0.1:6379': `:hunter2@127.0.0.1:${await freePort()}`, 1000: 1 };
    const { gateway } = parse(adapted(example('docs/rate-limits.md', 'Several gateways'), changes));
    const { status, logger } = await startEdge(t, { ...gateway, routes: { ping: { mock: {} } } });
    t.strictSame([await status('/ping'), await status('/ping')], [200, 429]);
    await until(() => /enforces rate limits alone/.test(logger.text));
    t.notMatch(logger.text, 'hunter2');
  },
);

t.test('addresses, CORS and size', async (t) => {
  const { ask } = await runExample(t, 'edge', 'Addresses, CORS and size');
  const origin = 'https://app.example.com';
  const reply = await ask('/shop', { method: 'POST', headers: { origin, 'content-length': 2 ** 20 + 1 } });
  t.has(reply, { status: 413, headers: { 'access-control-allow-origin': origin } });
});

t.test('splits', async (t) => {
  const { ask } = await runExample(t, 'canaries', 'Splits', { random: () => 0.09 });
  t.equal((await ask('/shop')).json.name, 'orders-v2');
  t.equal((await ask('/shop', { headers: { 'x-variant': 'default' } })).json.name, 'orders');
});

t.test('shadows', async (t) => {
  const { ask, shadow } = await runExample(t, 'canaries', 'Shadows');
  await ask('/shop/1');
  t.equal((await until(() => shadow.requests[0])).url, '/1');
});

t.test('mocks', async (t) => {
  const { ask } = await runExample(t, 'canaries', 'Mocks');
  t.equal((await ask('/ping')).text, 'pong');
  t.strictSame((await ask('/shop', { headers: { 'x-mock': '1' } })).json, { items: [] });
});
