import { BlockList } from 'node:net';
import fc from 'fast-check';
import t from 'tap';
import { AddressList } from '#core/address-list.js';
import { gatewaySchema } from '#core/settings/schema/gateway.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { startEdge, UPGRADE } from '../../support/edge.js';
import { send } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';
import { settingsFolder } from '../../support/settings.js';

const mock = { body: 'ok' };
const from = (address) => ({ 'x-forwarded-for': address });
const apiKeys = { keys: { first: 'k1', second: 'k2' } };

/** The statuses of requests sent one after another. Each is a path, or a path and headers. */
async function statuses({ status }, ...requests) {
  const seen = [];
  for (const request of requests) seen.push(await status(...[request].flat()));
  return seen.join(' ');
}

t.test('address lists take both families, and a route adds to what the gateway denies', async (t) => {
  const routes = {
    office: { mock, allow: '10.0.0.0/8, 2001:db8::/32', deny: '10.9.0.0/16' },
    open: { mock },
  };
  const { status } = await startEdge(t, { routes, deny: ['10.0.0.1'], trustedProxies: 'loopback' });
  const cases = [
    ['/office', '10.1.2.3', 200],
    ['/office', '::ffff:10.1.2.3', 200],
    ['/office', '2001:DB8:0::7', 200],
    ['/office', '2001:db9::7', 403],
    ['/office', '11.0.0.0', 403],
    ['/office', '10.9.255.255', 403],
    ['/office', '10.0.0.1', 403],
    ['/office', '10.1.2.3, 192.0.2.1', 403],
    ['/open', '192.0.2.1', 200],
    ['/open', '::ffff:a00:1', 403],
    ['/open', 'fe80::1%br-0.2', 200],
    ['/open', 'no address', 403],
  ];
  for (const [path, address, expected] of cases)
    t.equal(await status(path, from(address)), expected, address);
  t.equal(await status('/office', { ...UPGRADE, ...from('11.0.0.0') }), 403, 'an upgrade');
});

t.test("AddressList agrees with Node's BlockList", async (t) => {
  const agrees = (family) => (network, bits, address) => {
    const reference = new BlockList();
    reference.addSubnet(network, bits, family);
    const list = new AddressList([`${network}/${bits}`]);
    return list.has(network) && list.has(address) === reference.check(address, family);
  };
  const ipV6 = fc.ipV6().filter((address) => !address.includes('.'));
  t.doesNotThrow(() => fc.assert(fc.property(fc.ipV4(), fc.nat(32), fc.ipV4(), agrees('ipv4')), { seed: 4 }));
  t.doesNotThrow(() => fc.assert(fc.property(ipV6, fc.nat(128), ipV6, agrees('ipv6')), { seed: 6 }));
  t.equal(new AddressList([]).has('unknown'), undefined);
});

t.test('a forged X-Forwarded-For gets past neither a list nor a limit', async (t) => {
  const edge = await startEdge(t, {
    routes: {
      allowed: { mock, allow: '10.0.0.0/8' },
      denied: { mock, deny: '127.0.0.0/8' },
      limited: { mock, rateLimit: { limit: 1 } },
    },
  });
  const forged = ['/allowed', '/denied', '/limited', '/limited'].map((path, i) => [
    path,
    from(`10.0.0.${i}`),
  ]);
  t.equal(await statuses(edge, ...forged), '403 403 200 429');
});

t.test('a limit tells where the caller stands, and its count survives a reload', async (t) => {
  const clock = new ManualClock();
  const upstream = await startEcho(t);
  const routes = (limit) => ({ shop: { url: upstream.url, rateLimit: { limit, window: '1m' } } });
  const edge = await startEdge(t, { routes: routes(2) }, { clock });
  const first = await edge.ask('/shop');
  t.has(first.headers, { 'ratelimit-limit': '2', 'ratelimit-remaining': '1', 'ratelimit-reset': '60' });
  await edge.ask('/shop');
  clock.advance(15_500);
  t.has(await edge.ask('/shop'), {
    status: 429,
    headers: { 'retry-after': '45', 'ratelimit-remaining': '0' },
    json: { status: 429, path: '/shop' },
  });
  t.equal(await edge.status('/shop', UPGRADE), 429);
  await edge.reload({ routes: routes(3) });
  t.equal(await statuses(edge, '/shop', '/shop'), '200 429');
  clock.advance(45_000);
  t.equal(await edge.status('/shop'), 200);
  t.equal(upstream.requests.length, 4);
});

t.test('limits count by address, user, header, cookie, path or route', async (t) => {
  const by = (trait, more) => ({ mock, rateLimit: { limit: 1, by: trait }, ...more });
  const edge = await startEdge(t, {
    trustedProxies: 'loopback',
    rateLimit: { limit: 1 },
    routes: {
      ip: by('ip'),
      user: by('user', { auth: { apiKeys } }),
      header: by('header:X-Tenant'),
      cookie: by('cookie:id'),
      path: by('path'),
      route: by('route'),
      inherits: { mock },
      too: { mock },
      free: { mock, rateLimit: false },
    },
  });
  const each = (path, name, ...values) => statuses(edge, ...values.map((value) => [path, { [name]: value }]));
  const forwarded = (path, ...addresses) => each(path, 'x-forwarded-for', ...addresses);
  t.equal(await forwarded('/ip', '10.0.0.1', '10.0.0.2', '10.0.0.1'), '200 200 429');
  t.equal(await forwarded('/ip', '2001:db8::1', '2001:db8::2', '2001:db8:0:1::1'), '200 429 200', 'by /64');
  t.equal(await each('/user', 'x-api-key', 'k1', 'k2', 'k1'), '200 200 429');
  t.equal(await each('/header', 'x-tenant', 'a', '__proto__', 'a', ['a', 'b']), '200 200 429 429');
  t.equal(await forwarded('/header', '10.0.0.1', '10.0.0.2', '10.0.0.1'), '200 200 429', 'else by address');
  t.equal(await each('/cookie', 'cookie', 'id=1', 'xid=1; id=2', 'a=b; id=1'), '200 200 429');
  t.equal(await statuses(edge, '/path/a', '/path/b', '/path//%61?x'), '200 200 429');
  t.equal(await forwarded('/route', '10.0.0.1', '10.0.0.2'), '200 429');
  t.equal(await statuses(edge, '/inherits', '/too', '/free', '/free'), '200 429 200 200');
});

t.test('limits by address run before auth, and strangers cannot use up the others', async (t) => {
  const rateLimit = [
    { limit: 3, by: 'ip' },
    { limit: 2, by: 'route' },
  ];
  const routes = { shop: { mock, auth: { apiKeys }, rateLimit } };
  const edge = await startEdge(t, { routes, trustedProxies: 'loopback' });
  const stranger = ['/shop', { ...from('10.0.0.1'), 'x-api-key': 'guess' }];
  t.equal(await statuses(edge, stranger, stranger, stranger, stranger), '401 401 401 429');
  const user = { ...from('10.0.0.2'), 'x-api-key': 'k1' };
  t.has(
    (await edge.ask('/shop', { headers: user })).headers,
    { 'ratelimit-limit': '2' },
    'the tighter is shown',
  );
  t.equal(await statuses(edge, ['/shop', user], ['/shop', user]), '200 429');
});

t.test('conditions and `last` choose which limits count a request', async (t) => {
  const rateLimit = [
    { limit: 100, when: { ip: '10.0.0.0/8' }, last: true, headers: 'none' },
    { limit: 1, when: { method: 'post' }, headers: 'spring' },
    { limit: 1, when: { path: '/shop/Search/**' } },
    { limit: 1, when: { upstreamPath: '/login' } },
  ];
  const section = { routes: { shop: { mock, rateLimit } }, trustedProxies: 'loopback' };
  const edge = await startEdge(t, section, { clock: new ManualClock() });
  const post = (headers) => edge.ask('/shop/a', { method: 'POST', headers });
  t.has((await post()).headers, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '60000' });
  t.equal((await post()).status, 429);
  await post(from('10.0.0.1'));
  const exempt = await post(from('10.0.0.1'));
  t.equal(exempt.status, 200);
  t.notMatch(Object.keys(exempt.headers).join(), /ratelimit/);
  t.equal(await statuses(edge, '/shop/a', '/shop/search/a', '/shop/SEARCH/b'), '200 200 429');
  t.equal(await statuses(edge, '/shop/login', '/shop/%6cogin;x'), '200 429');
});

t.test('a surge waits in the queue, overflow gets 429, and hanging up frees a place', async (t) => {
  const clock = new ManualClock();
  const upstream = await startEcho(t);
  const seen = [];
  const watch = (context) => {
    seen.push(`in ${context.request.url}`);
    context.onEnd(() => seen.push(`out ${context.request.url}`));
  };
  const edge = await startEdge(
    t,
    { routes: { shop: { url: upstream.url, rateLimit: { limit: 1, window: '1s', queue: 2 } } } },
    { clock, filters: [{ name: 'watch', phase: 'pre', order: -2000, run: watch }] },
  );
  const arrive = async (name) => {
    const reply = edge.ask(`/shop/${name}`, { method: 'POST', body: name });
    await until(() => seen.includes(`in /shop/${name}`));
    return { reply };
  };
  await edge.ask('/shop/first');
  const [leaver, second] = [await arrive('leaver'), await arrive('second')];
  t.has(await edge.ask('/shop/overflow'), { status: 429, headers: { 'retry-after': '3' } });
  leaver.reply.hangUp();
  await until(() => seen.includes('out /shop/leaver'));
  const third = await arrive('third');

  clock.advance(1000);
  t.has(await second.reply, { status: 200, json: { body: 'second' } });
  t.equal(upstream.requests.length, 2, 'one a second');
  clock.advance(1000);
  t.equal((await third.reply).status, 200);
  t.equal(upstream.requests.map(({ url }) => url).join(), '/first,/second,/third');
});

t.test('CORS answers preflights ahead of auth, and labels every other answer once', async (t) => {
  const upstream = await startServer(t, (_request, response) => {
    response.writeHead(200, { 'Access-Control-Allow-Origin': '*', vary: 'Accept' }).end();
  });
  const origins = ['https://app.example.com', 'https://*.example.org'];
  const cors = {
    origins,
    methods: 'GET,PUT',
    headers: 'x-api-key',
    exposeHeaders: 'etag',
    credentials: true,
  };
  const { ask, status } = await startEdge(t, {
    routes: {
      shop: { url: upstream.url, cors, auth: { apiKeys } },
      writes: { mock, cors, methods: 'PUT' },
      open: { url: upstream.url, cors: '*' },
    },
  });
  const origin = origins[0];
  const preflight = (changes, path = '/shop') => {
    const asked = { 'access-control-request-method': 'PUT', 'access-control-request-headers': 'X-Api-Key' };
    return ask(path, { method: 'OPTIONS', headers: { origin, ...asked, ...changes } });
  };
  t.has(await preflight(), {
    status: 204,
    headers: {
      'access-control-allow-origin': origin,
      'access-control-allow-credentials': 'true',
      'access-control-allow-methods': 'GET, PUT',
      'access-control-allow-headers': 'X-Api-Key',
      'access-control-max-age': '600',
    },
  });
  t.equal((await preflight({ origin: 'https://a.example.org' })).status, 204);
  t.equal((await preflight({}, '/writes')).status, 204, 'on a route that matches by method');
  const refusals = [
    ...['https://app.example.com.example.net', 'https://notexample.org', 'null'].map((origin) => ({
      origin,
    })),
    { 'access-control-request-method': 'DELETE' },
    { 'access-control-request-headers': 'x-api-key, x-other' },
  ];
  for (const changes of refusals) {
    const { status, headers } = await preflight(changes);
    t.strictSame([status, headers['access-control-allow-origin']], [403, undefined]);
  }

  const call = async (path, headers) => (await ask(path, { headers })).headers;
  t.has(await call('/shop', { origin, 'x-api-key': 'k1' }), {
    'access-control-allow-origin': origin,
    'access-control-expose-headers': 'etag',
    vary: 'Accept, Origin',
  });
  t.has(
    await call('/shop', { origin }),
    { 'access-control-allow-origin': origin },
    'a page can read its 401',
  );
  const foreign = { origin: 'https://example.net', 'x-api-key': 'k1' };
  t.notOk((await call('/shop', foreign))['access-control-allow-origin'], "the upstream's own is removed");
  t.equal((await call('/open', foreign))['access-control-allow-origin'], '*');
  t.equal(await status('/shop', { ...UPGRADE, ...foreign }), 403);
  t.equal(await status('/shop', { ...UPGRADE, ...foreign, origin }), 200);
});

t.test('a body over the size limit gets 413, declared or chunked, and never arrives whole', async (t) => {
  const upstream = await startEcho(t);
  const routes = { shop: { url: upstream.url }, uploads: { url: upstream.url, maxBodySize: false } };
  const { ask } = await startEdge(t, { routes, maxBodySize: '1kb' });
  const post = async (path, body) => (await ask(path, { method: 'POST', body })).status;
  const half = 'x'.repeat(512);
  t.strictSame([await post('/shop', half + half), await post('/shop', [half, half])], [200, 200]);
  t.strictSame([await post('/shop', `${half}${half}x`), await post('/shop', [half, half, 'x'])], [413, 413]);
  t.equal(upstream.requests.length, 2);
  t.equal(await post('/uploads', [half, half, half]), 200);
});

t.test('a guard that cannot mean what it says is refused', async (t) => {
  const cases = [
    [{ allow: [] }, /expected an address, or false/],
    [{ deny: '10.0.0.0/33' }, /CIDR range/],
    [{ deny: '10.1' }, /CIDR range/],
    [{ cors: { origins: '*', credentials: true } }, /named origins/],
    [{ cors: 'https://app.example.com/' }, /with no path/],
    [{ rateLimit: { limit: 5, by: 'header' } }, /header:NAME/],
    [{ split: { Default: 10 } }, /route's own share/],
    [{ split: { a: 60, b: 50 } }, /100 or less/],
  ];
  for (const [section, message] of cases)
    t.match(gatewaySchema.safeParse(section).error.issues[0].message, message);
});

t.test('an IPv6 range admits and denies no IPv4 caller, unless it names the mapped form', async (t) => {
  const has = (range, address) => new AddressList([range]).has(address);
  t.strictSame(
    [
      has('::/0', '192.0.2.1'),
      has('::/64', '::ffff:192.0.2.1'),
      has('192.0.2.1', '::192.0.2.1'),
      has('0.0.0.0/0', '::1'),
    ],
    [false, false, false, false],
  );
  t.strictSame([has('::/0', '2001:db8::1'), has('::ffff:0:0/96', '192.0.2.1')], [true, true]);
  t.equal(await (await startEdge(t, { routes: { a: { mock, allow: '::/0' } } })).status('/a'), 403);
});

t.test('a limit counts every spelling of its path and method', async (t) => {
  const limited = (rateLimit) => startEdge(t, { rateLimit, routes: { all: { path: '/**', mock } } });
  const spellings = ['/login', '/login/', '/LOGIN', '/%6Cogin;x', '/login%2F', '/other'];
  for (const limit of [
    { when: { path: '/login' } },
    { when: { upstreamPath: '/%6Cogin' } },
    { by: 'path' },
  ]) {
    t.equal(await statuses(await limited({ limit: 1, ...limit }), ...spellings), '200 429 429 429 429 200');
  }
  for (const limit of [{ when: { method: 'GET' } }, { by: 'method' }]) {
    const { ask, status } = await limited({ limit: 1, ...limit });
    t.strictSame([await status('/'), (await ask('/', { method: 'HEAD' })).status], [200, 429]);
  }
  const excused = await limited([{ limit: 100, when: { path: '/free' }, last: true }, { limit: 1 }]);
  t.equal(
    await statuses(excused, '/a', '/free', '/free;x/a'),
    '200 200 429',
    'a doubtful path is not excused',
  );
});

t.test('a limit and a split can go by the API key, which auth removes', async (t) => {
  const upstream = await startEcho(t);
  const rateLimit = { limit: 1, by: 'header:X-Api-Key' };
  const edge = await startEdge(t, { auth: { apiKeys }, routes: { a: { url: upstream.url, rateLimit } } });
  const withKey = (key) => ['/a', { 'x-api-key': key, x_api_key: 'unchecked' }];
  t.equal(await statuses(edge, withKey('k1'), withKey('k2'), withKey('k1')), '200 200 429');
  t.notMatch(JSON.stringify(upstream.requests), /api.key"?:/);

  const canary = await startEcho(t, 'canary');
  const routes = { a: { url: upstream.url, split: { canary: 50 }, splitBy: 'header:x-api-key' } };
  let draws = 0;
  const random = () => (draws++ % 2 ? 0.1 : 0.9);
  const services = { canary: { servers: canary.address } };
  const { ask } = await startEdge(t, { auth: { apiKeys }, routes }, { services, random });
  const names = new Set();
  for (let sent = 0; sent < 6; sent++)
    names.add((await ask('/a', { headers: { 'x-api-key': 'k1' } })).json.name);
  t.equal(names.size, 1);
});

t.test('a header that a route sets, removes or withholds passes in no other spelling', async (t) => {
  const { url } = await startEcho(t);
  const set = { 'x-role': 'guest', authorization: 'Bearer own', host: 'shop.test' };
  const a = { url, requestHeaders: { set, remove: 'x-debug' }, sensitiveHeaders: 'authorization, x-session' };
  const { ask } = await startEdge(t, { routes: { a } });
  const forged = ['x_role', 'X.Role', 'x_debug', 'x_session', 'x.forwarded.for', 'authorization'];
  const headers = {
    ...Object.fromEntries(forged.map((name) => [name, 'forged'])),
    host: 'shop.test',
    x_other: 'kept',
  };
  const { json, text } = await ask('/a', { headers });
  t.notMatch(text, 'forged');
  t.has(json.headers, { ...set, x_other: 'kept' });
});

t.test('the value that a route sends upstream is never quoted', async (t) => {
  const file = 'gateway: { routes: { a: { requestHeaders: { set: { authorization: "Bearer hush\\n" } } } } }';
  const [fault] = await settingsFolder(t).faults('waypost.yml', file);
  t.match(fault, /authorization.*expected a header value/);
  t.notMatch(fault, 'hush');
});

t.test('CORS reads origins as browsers spell them, and labels answers that have no route', async (t) => {
  const cors = { origins: ['https://a.test:443', 'http://*.b.test:80', 'https://bücher.test'] };
  const { ask } = await startEdge(t, { cors, routes: { a: { mock, requestHeaders: { remove: 'origin' } } } });
  const seen = async (path, origin, more = {}) => {
    const { status, headers } = await ask(path, { ...more, headers: { origin, ...more.headers } });
    return `${status} ${headers['access-control-allow-origin']}`;
  };
  for (const origin of ['https://a.test', 'http://x.b.test', 'https://xn--bcher-kva.test']) {
    t.equal(await seen('/a', origin), `200 ${origin}`);
  }
  t.equal(await seen('/none', 'https://a.test'), '404 https://a.test');
  t.equal(await seen('/a/%00', 'https://a.test'), '400 https://a.test');
  t.equal(await seen('/none', 'https://other.test'), '404 undefined');
  const preflight = { method: 'OPTIONS', headers: { 'access-control-request-method': 'PUT' } };
  t.equal(await seen('/none', 'https://a.test', preflight), '204 https://a.test');
  t.throws(() => gatewaySchema.parse({ cors: 'https://a.test:99999' }), /valid host and port/);
});

t.test('local handlers get the path that was matched, and the address of the caller', async (t) => {
  const local = (app) => app.get('/*', async ({ url, ip }) => ({ url, ip }));
  const routes = { site: { forward: '/' } };
  const { gateway } = await startEdge(t, { routes, trustedProxies: 'loopback' }, { local });
  const { json } = await send(gateway.url, '/site/\\x/admin/users', { headers: from('192.0.2.7') });
  t.strictSame(json, { url: '/%5Cx/admin/users', ip: '192.0.2.7' });
});

t.test('a page of another origin cannot make the gateway reload', async (t) => {
  const { adminUrl } = (await startEdge(t, {})).gateway;
  const status = async (headers, method = 'POST') =>
    (await send(adminUrl, '/routes', { method, headers })).status;
  t.equal(await status({ origin: 'https://a.test' }), 403);
  t.equal(await status({ origin: 'null' }), 403);
  t.equal(await status({ 'sec-fetch-site': 'same-site' }), 403);
  t.equal(await status({ origin: adminUrl }), 200);
  t.equal(await status({}), 200);
  t.equal(await status({ 'sec-fetch-site': 'cross-site' }, 'GET'), 200, 'a link can be followed');
});
