import t from 'tap';
import { parse } from 'yaml';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startHolder } from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { example } from '../../support/docs.js';
import { startEdge, UPGRADE } from '../../support/edge.js';
import { send } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';

/** Lets in those with `session=NAME`, and sends the others to a login page. */
async function startSessions(t) {
  const asked = [];
  const server = await startServer(t, ({ method, url, headers }, response) => {
    asked.push({ method, url, headers });
    const [, user] = /session=(\w+)/.exec(headers.cookie ?? '') ?? [];
    const toLogin = { location: 'https://id.test/login', 'set-cookie': ['state=1', 'nonce=2'] };
    if (user === undefined) response.writeHead(302, toLogin).end('see login');
    else if (user === 'banned') response.writeHead(403).end('no');
    else if (user === 'guest') response.end();
    else
      response
        .writeHead(204, {
          'x-user': user,
          'x-identity-role': 'clerk',
          authorization: `Bearer of-${user}`,
          'set-cookie': 'session=new',
        })
        .end();
  });
  return { ...server, asked };
}

async function guarded(t, section, options) {
  const [orders, sessions] = [await startEcho(t), await startSessions(t)];
  const services = { orders: { servers: [orders.address] }, sessions: { servers: [sessions.address] } };
  return { ...(await startEdge(t, section(sessions), { services, ...options })), orders, sessions };
}

const shopWith = (auth, more) => ({ routes: { shop: { service: 'orders', auth, ...more } } });

t.test('the documented example: it passes, refuses or redirects as the service says', async (t) => {
  const { ask, orders, sessions } = await guarded(
    t,
    () => parse(example('docs/authentication.md', 'Asking another service')).gateway,
  );
  t.match(await ask('/shop/items'), {
    status: 302,
    text: 'see login',
    headers: { location: 'https://id.test/login', 'set-cookie': ['state=1', 'nonce=2'] },
  });
  t.match(await ask('/shop/items', { headers: { cookie: 'session=banned' } }), { status: 403, text: 'no' });
  t.equal((await ask('/shop/socket', { headers: UPGRADE })).status, 302);
  t.equal(orders.requests.length, 0);

  const passed = await ask('/shop/items?a=1', {
    method: 'POST',
    body: 'pay',
    headers: { cookie: 'session=ann' },
  });
  t.match(passed, { headers: { 'set-cookie': ['session=new'] }, json: { body: 'pay' } });
  t.has(passed.json.headers, {
    'x-identity-role': 'clerk',
    'x-identity-subject': 'ann',
    'x-identity-method': 'forward',
  });
  t.notOk(passed.json.headers.authorization, 'only the listed headers');
  const { headers, ...question } = sessions.asked.at(-1);
  t.same(question, { method: 'GET', url: '/check' });
  t.has(headers, {
    'x-forwarded-method': 'POST',
    'x-forwarded-uri': '/shop/items?a=1',
    'x-forwarded-proto': 'http',
    'x-forwarded-for': '127.0.0.1',
  });
  t.notOk(headers['content-length']);
});

t.test('a caller can forge neither the question nor what the answer vouches for', async (t) => {
  const { gateway, sessions } = await guarded(t, ({ url }) => ({
    trustedProxies: ['loopback'],
    ...shopWith({ forward: { url: `${url}/auth?app=shop`, headers: ['x-user', 'authorization'] } }),
  }));
  const forged = {
    'x-user': 'root',
    x_user: 'root',
    authorization: 'Bearer mine',
    'X-Forwarded-Uri': '/open',
    x_original_url: '/open',
    'if-none-match': '*',
  };
  const as = async (user) =>
    (await send(gateway.url, '/shop/open/../admin', { headers: { ...forged, cookie: `session=${user}` } }))
      .json.headers;
  t.notMatch(JSON.stringify(await as('guest')), /root|mine/);
  t.match(sessions.asked[0], {
    url: '/auth?app=shop',
    headers: { 'x-forwarded-uri': /^\/shop\/admin$/, authorization: 'Bearer mine' },
  });
  t.notMatch(JSON.stringify(sessions.asked[0]), /root|open|if-none/);
  t.has(
    await as('ann'),
    { 'x-user': 'ann', authorization: 'Bearer of-ann' },
    'though authorization is a sensitive header',
  );
});

t.test('the service is asked about the path that routes see, and alone names the user', async (t) => {
  const forward = { service: 'sessions', subjectHeader: 'x-user' };
  const { gateway, sessions } = await guarded(t, () => shopWith({ forward }));
  const headers = { cookie: 'session=guest', 'x-user': 'root' };
  const { json } = await send(gateway.url, '/shop/%61dmin;x/a%2Fb%20c?q=%61;b', { headers });
  t.equal(sessions.asked[0].headers['x-forwarded-uri'], '/shop/admin/a%2Fb%20c?q=%61;b');
  t.notMatch(JSON.stringify([sessions.asked, json.headers]), /root/);
});

t.test('a fixed address is not called with the settings of the route’s own service', async (t) => {
  const [orders, sessions] = [await startEcho(t), await startHolder(t)];
  const clock = new ManualClock();
  const { ask } = await startEdge(
    t,
    { routes: { orders: { auth: { forward: { url: sessions.url } } } } },
    {
      clock,
      services: { orders: { servers: [orders.address], attemptTimeout: '100ms', retry: { attempts: 0 } } },
    },
  );
  const answer = ask('/orders/');
  await until(() => sessions.held[0]);
  clock.advance(200);
  sessions.held[0].end();
  t.equal((await answer).status, 200);
});

t.test('it fails closed, and logs an outage once', async (t) => {
  const clock = new ManualClock();
  const [hung, broken] = [
    await startHolder(t),
    await startServer(t, (_request, response) => response.writeHead(500).end('trace')),
  ];
  for (const forward of [
    { url: `http://127.0.0.1:${await freePort()}` },
    { url: broken.url },
    { service: 'nobody' },
  ]) {
    const { ask, orders, logger } = await guarded(t, () => shopWith({ forward }));
    for (const _ of [1, 2])
      t.match(await ask('/shop/'), {
        status: 503,
        json: { message: 'The service that checks this request is unavailable.' },
      });
    t.equal(orders.requests.length, 0);
    t.equal(logger.lines.filter(({ message }) => message.startsWith('Refusing requests')).length, 1);
  }
  const { ask } = await guarded(t, () => shopWith({ forward: { url: hung.url, timeout: '1s' } }), { clock });
  const answer = ask('/shop/');
  await until(() => hung.held[0]);
  clock.advance(1000);
  t.equal((await answer).status, 503);
});

t.test('beside keys both must pass, and its user has a limit of their own', async (t) => {
  const forward = { service: 'sessions', subjectHeader: 'x-user' };
  const both = await guarded(t, () => shopWith({ forward, apiKeys: { keys: { app: 'k' } } }));
  t.same(
    [
      await both.status('/shop/', { cookie: 'session=ann' }),
      await both.status('/shop/', { 'x-api-key': 'k' }),
      await both.status('/shop/', { 'x-api-key': 'k', cookie: 'session=ann' }),
    ],
    [401, 302, 200],
  );
  const { status } = await guarded(t, () =>
    shopWith({ forward }, { rateLimit: { limit: 1, window: '1h', by: 'user' } }),
  );
  const as = (user) => status('/shop/', { cookie: `session=${user}` });
  t.same([await as('ann'), await as('bob'), await as('ann')], [200, 200, 429]);
});
