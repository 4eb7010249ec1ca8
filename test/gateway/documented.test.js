import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { loadSettings } from '#core/settings/load.js';
import { explainOffline } from '#gateway/explain/offline.js';
import { example } from '../support/docs.js';
import { gatewayFor, gatewayFrom } from '../support/gateway.js';
import { startEcho } from '../support/servers.js';

const exampleFile = (name) => fileURLToPath(new URL(`../../examples/${name}/waypost.yml`, import.meta.url));
const ROUTES = { 'waypost.yml': example('docs/gateway.md', 'Routes') };

t.test('explain says where the manual’s requests go, and why not', async (t) => {
  const loaded = await loadSettings({ file: join(t.testdir(ROUTES), 'waypost.yml'), env: {} });
  const explain = (url, headers = {}) =>
    explainOffline(loaded, ['Users', 'orders'], { method: 'GET', url, headers });
  t.hasStrict(await explain('/api/shop/17?full=1'), {
    route: 'shop',
    service: 'orders',
    url: null,
    path: '/17?full=1',
  });
  t.hasStrict(await explain('/api/shop/17', { 'x-beta': 'true' }), { route: 'beta', skipped: [] });
  t.hasStrict(await explain('/api/old/report'), {
    route: 'legacy',
    service: null,
    url: 'http://127.0.0.1:9000/v1',
    path: '/v1/report',
  });
  t.hasStrict(await explain('https://example.com/api/users/é#top'), {
    route: 'users',
    origin: 'automatic',
    path: '/%C3%A9',
  });
  const closed = await explain('/api/orders/17');
  t.hasStrict(closed, { route: 'site', path: '/orders/17' });
  t.equal(closed.skipped.at(-1).reason, 'orders has none, because route shop leads to it');
  t.match(await explain('/api/shop/private/keys'), {
    status: 404,
    message: 'the ignored pattern /**/private/**',
  });
  t.match(
    (await explain('/users')).skipped.find(({ route }) => route === '(automatic)'),
    { reason: 'does not start with /api' },
  );
  t.hasStrict(await explain('/api/%2e%2e/x'), { status: 400 });
});

t.test('the manual’s filters run from a folder', async (t) => {
  const filters = t.testdir({
    'tenant.js': example('docs/filters.md', 'Write a filter'),
    'timing.ts': example('docs/filters.md', 'The context'),
  });
  const gateway = await gatewayFor(t, { api: await startEcho(t) }, { filters });
  t.hasStrict((await gateway.send('/api')).json, { status: 400, message: 'Name a tenant.' });
  const { json, headers } = await gateway.send('/api?tenant=acme&page=2');
  t.hasStrict(json, { url: '/?page=2', headers: { 'x-tenant': 'acme' } });
  t.match(headers['server-timing'], /^gateway;dur=\d/);
});

t.test('the token filter example', async (t) => {
  await t.rejects(gatewayFrom(t, exampleFile('token-filter')), /Set the TOKEN environment variable/);
  process.env.TOKEN = 'open-sesame';
  const gateway = await gatewayFrom(t, exampleFile('token-filter'));
  t.equal((await gateway.send('/hello', { headers: { 'x-token': 'open' } })).status, 401);
  t.equal((await gateway.send('/hello', { headers: { 'x-token': 'open-sesame' } })).text, 'Hello');
});

t.test('the route source example', async (t) => {
  const gateway = await gatewayFrom(t, exampleFile('route-source'));
  t.equal((await gateway.send('/status')).text, 'All is well');
  t.strictSame(await (await fetch(`${gateway.adminUrl}/routes`)).json(), {
    '/shop/**': 'orders',
    '/status': 'mock',
  });
});

t.test('the fallback example', async (t) => {
  const gateway = await gatewayFrom(t, exampleFile('fallback'));
  t.hasStrict(await gateway.send('/reviews/7'), { status: 200, text: '[]' });
  t.hasStrict(await gateway.send('/orders/7'), { status: 503, json: { reason: 'WAYPOST_NO_INSTANCE' } });
  t.hasStrict(await gateway.send('/orders', { method: 'POST' }), { status: 503, json: { path: '/orders' } });
});

t.test('a balancing rule of one’s own picks the instance, from a module or from code', async (t) => {
  const [first, second] = [await startEcho(t), await startEcho(t)];
  const hostsCalled = async (gateway) => {
    const replies = await Promise.all([1, 2, 3, 4].map(() => gateway.send('/orders/1')));
    return [...new Set(replies.map(({ json }) => json.headers.host))];
  };
  const folder = t.testdir({
    'rules.mjs': example('docs/balancing.md', 'In the gateway'),
    'wrong.mjs': `export default { orders: 'random' };`,
  });
  const upstreams = { orders: [first, second] };
  const fromModule = await gatewayFor(t, upstreams, { rules: join(folder, 'rules.mjs') });
  t.strictSame(await hostsCalled(fromModule), [first.address]);
  const services = { default: { rule: (candidates) => candidates.at(-1) } };
  t.strictSame(await hostsCalled(await gatewayFor(t, upstreams, { services })), [second.address]);

  const wrong = { rules: join(folder, 'wrong.mjs') };
  await t.rejects(gatewayFor(t, {}, wrong), /wrong.mjs: orders: expected a function/);
  await t.rejects(gatewayFor(t, {}, { services: { orders: { fallback() {} } } }), /startGateway: .*fallback/);
});
