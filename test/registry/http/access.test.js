import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import t from 'tap';
import { paths } from '#core/protocol.js';
import { makeCertificates } from '../../support/certificates.js';
import { startNode } from '../support.js';

const accounts = {
  viewer: { token: 'viewer-token' },
  orders: { password: 'pä:ss', read: false, register: ['Orders', 'orders-*'] },
  billing: { token: 'billing-token', read: false, register: ['billing'] },
  ops: { token: 'ops-token', admin: true },
};
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString('base64')}` });

/** Gives the answer's head. Unlike fetch, it can send any Host and Origin. */
function ask(node, method, path, headers = {}, options = {}) {
  return new Promise((resolve, reject) => {
    const send = node.url.startsWith('https') ? httpsRequest : httpRequest;
    const request = send(node.url + path, { method, headers, agent: false, ...options }, (response) => {
      resolve(response);
      request.destroy();
    });
    request.on('error', reject).end();
  });
}
const statusOf = async (...args) => (await ask(...args)).statusCode;

/** Starts a node, and hands its Fastify instance to `inspect` before any route is added. */
async function startInspected(t, options, inspect) {
  const onInitialization = ({ fastify }) => inspect(fastify);
  subscribe('fastify.initialization', onInitialization);
  return startNode(t, options).finally(() => unsubscribe('fastify.initialization', onInitialization));
}

t.test('every route refuses no, wrong and under-privileged credentials', async (t) => {
  const routes = [];
  const node = await startInspected(t, { access: { accounts } }, (app) =>
    app.addHook('onRoute', ({ method, url, config }) => {
      for (const one of [method].flat()) routes.push({ method: one, url, need: config.need });
    }),
  );
  const callers = {
    none: {},
    wrongToken: bearer('ops-toke'),
    wrongPassword: basic('orders:pä'),
    viewer: bearer('viewer-token'),
    billing: bearer('billing-token'),
    orders: basic('orders:pä:ss'),
    ops: bearer('ops-token'),
  };
  const expected = {
    nothing: 'ok ok ok ok ok ok ok',
    read: '401 401 401 ok 403 403 ok',
    register: '401 401 401 403 403 ok ok',
    report: '401 401 401 403 403 ok ok',
    admin: '401 401 401 403 403 403 ok',
  };
  t.ok(routes.length > 20);
  for (const { method, url, need } of routes) {
    const path = url.replace(':service', 'ORDERS').replace(/:\w+|\*/g, 'x');
    const statuses = await Promise.all(
      Object.values(callers).map((headers) => statusOf(node, method, path, headers)),
    );
    const outcomes = statuses.map((status) => (status === 401 || status === 403 ? status : 'ok'));
    t.equal(outcomes.join(' '), expected[need], `${method} ${url}`);
  }
  const loose = routes.filter(({ method, url, need }) => {
    const isRead = method === 'GET' || method === 'HEAD';
    if (need === 'nothing') return !isRead || !/^\/(health|dashboard\/assets\/.*|favicon\..*)?$/.test(url);
    if (!isRead && /^\/v1.*\/status$|asg|peerreplication/.test(url)) return need !== 'admin';
    return need === 'read' && !isRead && !/\/acknowledge$|^\/dashboard\/state$/.test(url);
  });
  t.strictSame(loose, [], 'no route asks for less than it should');
  t.notMatch(node.logger.text, /-token|pä/);
});

t.test('a route that does not say who may use it stops the start', async (t) => {
  const addRoute = (app) => app.register(async (scope) => scope.get('/forgotten', () => 'secret'));
  await t.rejects(startInspected(t, {}, addRoute), /GET \/forgotten does not say/);
});

t.test('names are matched whole, and reads can be open to all', async (t) => {
  const node = await startNode(t, { access: { accounts, anonymousRead: true } });
  const renew = (service) => statusOf(node, 'POST', paths.renew(service, 'a'), basic('orders:pä:ss'));
  t.strictSame(await Promise.all(['orders-v2', 'orders2', 'my-orders'].map(renew)), [404, 403, 403]);
  t.equal(await statusOf(node, 'GET', paths.services), 200);
  t.equal(await statusOf(node, 'GET', paths.services, bearer('wrong')), 401);
  const refused = await ask(node, 'POST', paths.renew('orders', 'a'));
  t.strictSame([refused.statusCode, refused.headers['www-authenticate']], [401, 'Basic realm="waypost"']);
});

t.test('a page on another origin cannot change the registry', async (t) => {
  const node = await startNode(t, { access: { origins: ['https://registry.example.com/'] } });
  await node.register('s', 'a');
  const renew = (headers) => statusOf(node, 'POST', paths.renew('s', 'a'), headers);
  t.equal(await renew({ origin: 'https://elsewhere.example' }), 403);
  t.equal(await renew({ origin: 'http://127.0.0.1:1' }), 403, 'another port');
  t.equal(await renew({ origin: 'null' }), 403, 'a sandboxed frame');
  t.equal(await renew({ origin: 'http://rebound.example', host: 'rebound.example' }), 403, 'DNS rebinding');
  t.equal(
    await statusOf(node, 'GET', paths.presence('s', 'a'), { 'sec-fetch-site': 'cross-site' }),
    403,
    'an image',
  );
  t.equal(await renew({ origin: node.url }), 204, 'the dashboard');
  t.equal(await renew({ origin: 'https://registry.example.com' }), 204, 'the dashboard behind a proxy');

  const guarded = await startNode(t, { access: { accounts } });
  const remembered = { ...basic('orders:pä:ss'), origin: 'https://elsewhere.example' };
  t.equal(await statusOf(guarded, 'POST', paths.renew('orders', 'a'), remembered), 403);
});

t.test('listening beyond loopback without credentials logs a warning', async (t) => {
  t.match((await startNode(t, { host: '0.0.0.0' })).logger.text, /"warn".*no credentials/);
  t.notMatch((await startNode(t, { host: '0.0.0.0', access: { accounts } })).logger.text, /no credentials/);
  t.notMatch((await startNode(t)).logger.text, /no credentials/);
});

t.test('it serves TLS', async (t) => {
  const { ca, certFile, keyFile } = await makeCertificates(t);
  const node = await startNode(t, { tls: { cert: certFile, key: keyFile } });
  t.match(node.url, /^https:/);
  t.equal(await statusOf(node, 'GET', '/health', {}, { ca }), 200);
});

t.test('an account that nobody could use, or two with one token, is a settings error', async (t) => {
  const start = (accounts) => startNode(t, { access: { accounts } });
  await t.rejects(start({ a: { admin: true } }), /expected a password or a token/);
  await t.rejects(start({ a: { token: '' } }), /not empty/);
  await t.rejects(start({ a: { token: 'x' }, b: { token: 'x' } }), /a different token/);
});
