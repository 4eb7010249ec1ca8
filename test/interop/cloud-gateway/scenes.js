import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { example } from '../../support/docs.js';

const file = (name) => fileURLToPath(new URL(name, import.meta.url));
const get = (path, ...more) => Object.assign({ line: `GET ${path}`, headers: {} }, ...more);
const send = (method, path, ...more) => get(path, { line: `${method} ${path}` }, ...more);
const sent = (headers) => ({ headers });
const answered = (status, headers) => ({ answer: { status, headers } });
const reaches = (name, url) => ({ expect: { 'upstream name': name, ...(url && { 'upstream url': url }) } });
const gets = (status, calls = 0) => ({ expect: { status, calls } });
const hang = { answer: { hang: true } };

const upstreams = { orders: { app: 'ORDERS' }, stock: { app: 'STOCK' }, legacy: null };

const routes = {
  name: 'predicates and filters',
  file: file('routes.yml'),
  upstreams,
  warmUp: ['GET /orders/', 'GET /orders/early', 'GET /exact'],
  requests: [
    ...[
      '/orders',
      '/orders/',
      '/orders/1?a=b%20c&d',
      '/orders/a%20b/%C3%A9',
      '/orders/a;v=1',
      '/orders/a%2Fb',
      '/purchases/7',
      '/purchases/7/',
    ].map((path) => get(path, reaches('orders', path))),
    ...[
      '/purchases',
      '/purchases/7/8',
      '/Orders/1',
      '/exact/',
      '/n/x',
      '/one',
      '/one/a/b',
      '/stock/1',
      '/STOCK/1',
    ].map((path) => get(path, gets(404))),
    ...['/exact', '/one/a', '/one/', '/one/a/', '/n/12', '/v1/app.js'].map((path) =>
      get(path, reaches('legacy', path)),
    ),
    get('/orders/early', reaches('stock')),
    get('/orders/1?everything', reaches('stock')),
    get('/orders/1', sent({ 'x-late': '1' }), reaches('orders')),
    get('/other', sent({ 'x-late': '1' }), reaches('stock')),
    get(
      '/orders/1',
      sent({ cookie: 'a=1', authorization: 'Bearer x' }),
      answered(200, { 'set-cookie': ['a=1', 'b=2'] }),
    ),
    get('/orders/1', sent({ 'x-forwarded-for': '192.0.2.7', 'x-forwarded-proto': 'https' })),
    get('/orders/1', answered(503), gets(503, 1)),
    get('/orders/1', answered(302, { location: 'http://inner.test/x' })),
    send('POST', '/orders', { body: 'a=b' }, sent({ 'content-type': 'application/x-www-form-urlencoded' })),
    get('/orders//1'),
    get('/orders/x/../1'),
    get('/host', sent({ host: 'acme.shop.test' }), { expect: { 'upstream header x-tenant': 'acme' } }),
    get('/host', sent({ host: 'beta.shop.example:8443' }), {
      expect: { 'upstream header x-tenant': 'beta' },
    }),
    ...['acme.shop.test:8080', 'a.b.shop.test', 'shop.test', 'notdeep.test'].map((host) =>
      get('/host', sent({ host }), gets(404)),
    ),
    ...['deep.test', 'a.b.deep.test'].map((host) => get('/host', sent({ host }), reaches('stock'))),
    get('/host', sent({ host: 'A.DEEP.test' })),
    get('/method', reaches('orders')),
    send('POST', '/method', reaches('orders')),
    send('PUT', '/method', gets(404)),
    send('HEAD', '/method'),
    get('/when', sent({ 'x-number': '12' }), reaches('orders')),
    get('/when', sent({ 'x-number': 'a, 12' }), reaches('orders')),
    get('/when', sent({ 'x-number': '12a' }), gets(404)),
    get('/when?colour=green&size', reaches('stock')),
    get('/when?colour=red&colour=gree%6E&size=1', reaches('stock')),
    get('/when?colour=green', gets(404)),
    get('/when?colour=greenish&size', gets(404)),
    get('/when', sent({ cookie: 'a=b; flavour=chip' }), reaches('legacy')),
    get('/when', sent({ cookie: 'flavour=chips' }), gets(404)),
    ...Array(3).fill(get('/weight', reaches('orders'))),
    get('/address', sent({ 'x-forwarded-for': '192.0.2.1' }), reaches('orders')),
    get('/time/between', reaches('legacy')),
    get('/time/other', reaches('orders')),
    ...[
      ['/strip/a/b/c?x=1', '/b/c?x=1'],
      ['/strip/a/b/', '/b/'],
      ['/strip/a', '/'],
      ['/strip/a/b%20c', '/b%20c'],
      ['/prefix/eu/items', '/in/eu/items'],
      ['/prefix/eu', '/in/eu/'],
      ['/set/1/2', '/2/of/1'],
      ['/set/a%20b/%C3%A9/?q=1', '/%C3%A9/of/a%20b?q=1'],
      ['/rest/a/b', '/v2/a/b'],
      ['/rest/a/', '/v2/a/'],
      ['/rest', '/v2'],
      ['/red', '/'],
      ['/red/blue/1/22', '/blue/n1/n22'],
      ['/look/a', '/a'],
      ['/look/keep', '/look/keep'],
      ['/query/7', '/query/7?id=7'],
      ['/query/7?secret=1&keep=a%20b&id=1', '/query/7?keep=a%20b&id=1&id=7'],
    ].map(([path, url]) => get(path, reaches('orders', url))),
    get('/query/7?campaign=a&campaign=b&z=1'),
    get('/headers/7', {
      expect: { 'upstream header x-copy': 'one-7', 'upstream header host': 'inner.test' },
    }),
    get('/headers/7', sent({ 'x-added': 'mine', 'x-copy': 'kept', 'x-gone': '1', 'x-colour': 'red' })),
    get('/answer/7', { expect: { 'header x-order': 'second-7, first' } }),
    get(
      '/answer/7',
      answered(404, {
        'x-order': 'theirs',
        'x-optional': 'theirs',
        'x-gone': '1',
        'x-link': '/a?password=abc&b=c',
        ...Object.fromEntries(
          ['first', 'also', 'last', 'unique'].map((name) => [`x-${name}`, ['a', 'b', 'a', 'c']]),
        ),
      }),
    ),
    get('/location', answered(302, { location: 'http://inner.test:81/v2/x' }), {
      expect: { 'header location': 'http://edge.test:8765/x' },
    }),
    get('/location', answered(302, { location: '/relative' })),
    get('/named-location', answered(302, { location: 'https://inner.test/v2/x' })),
    get('/secure', { expect: { 'header x-frame-options': 'DENY' } }),
    get('/secure', answered(200, { 'x-frame-options': 'SAMEORIGIN' })),
    get('/status', gets(401, 1)),
    get('/closed', gets(403)),
    get('/moved?a=1', gets(301)),
    get('/moved-with?c=d', { expect: { 'header location': '/here?a=b&c=d' } }),
    send('POST', '/upload', { body: 'x'.repeat(1024) }, gets(200, 1)),
    send('POST', '/upload', { body: 'x'.repeat(1025) }, gets(413)),
    send('POST', '/short-upload', { body: 'x'.repeat(11) }, gets(413)),
    get('/strip/a/headers/7', gets(400)),
    get('/socket/chat?room=1', { message: 'hello' }, reaches('legacy', '/chat?room=1')),
    get('/lb-socket/chat', { message: 'hello' }, reaches('orders', '/lb-socket/chat')),
    get('/nobody', gets(503)),
  ],
};

const from = (origin, more) => sent({ origin, ...more });
const preflight = (path, origin, method, more) =>
  send('OPTIONS', path, from(origin, { 'access-control-request-method': method, ...more }));

const located = {
  name: 'default filters, the locator and CORS',
  file: file('located.yml'),
  upstreams,
  warmUp: ['GET /ORDERS/', 'GET /STOCK/', 'GET /STOCK/first'],
  requests: [
    get('/turns/a', sent({ 'x-code': 'ab' }), {
      expect: { 'upstream header x-turn': 'default-1, own-1, default-2, own, 2' },
    }),
    get('/also/a/b', sent({ 'x-code': 'abc' }), reaches('orders', '/a/b')),
    get('/also/a', sent({ 'x-code': 'abcd' }), gets(404)),
    get('/ORDERS/1?a=b', reaches('orders', '/1?a=b')),
    get('/ORDERS', reaches('orders', '/')),
    get('/orders/1', gets(404)),
    get('/STOCK/1', reaches('stock', '/1')),
    get('/STOCK/first', reaches('legacy')),
    get('/open/a', { expect: { 'upstream header x-forwarded-prefix': '/open' } }),
    get(
      '/shop/a',
      sent({
        'x-forwarded-for': '127.0.0.1',
        'x-forwarded-host': 'public.test',
        'x-forwarded-proto': 'https',
        'x-forwarded-port': '443',
      }),
    ),
    get('/shop/a', from('https://app.test'), {
      expect: { 'header access-control-allow-origin': 'https://app.test' },
    }),
    get('/ORDERS/a', from('https://a.partner.test'), reaches('orders')),
    get('/shop/a', from('https://other.test'), gets(403)),
    get('/shop/a', from('http://edge.test:8765'), reaches('orders')),
    send('DELETE', '/shop/a', from('https://app.test'), gets(403)),
    get('/open/a', from('https://other.test'), { expect: { 'header access-control-allow-origin': '*' } }),
    send('PUT', '/open/a', from('https://other.test'), gets(403)),
    preflight('/shop/a', 'https://app.test', 'PUT', { 'access-control-request-headers': 'x-a' }),
    preflight('/shop/a', 'https://app.test', 'DELETE'),
    preflight('/shop/a', 'https://other.test', 'GET'),
    preflight('/open/a', 'https://other.test', 'GET', { 'access-control-request-headers': 'x-a' }),
  ],
};

const { default: tenantKey } = await import(
  `data:text/javascript,${encodeURIComponent(example('docs/migrating-from-spring-cloud-gateway.md', 'What needs Java'))}`
);
const tenant = (name) => sent({ 'x-tenant': name });

const failures = (redis) => ({
  name: 'timeouts, retries, breakers and limits',
  file: file('failures.properties'),
  upstreams: { ...upstreams, frail: null },
  env: { REDIS_PORT: String(redis.port) },
  /** Each of our gateways gets keys of its own, as all count in one Redis. */
  get code() {
    const own = randomUUID();
    const apart = {
      name: 'apart',
      phase: 'pre',
      order: -440,
      run: ({ state }) => Object.assign(state, { rateLimitKey: state.rateLimitKey + own }),
    };
    return { filters: [tenantKey, apart] };
  },
  warmUp: ['GET /plain', 'GET /retry', 'GET /hasty', 'GET /services/stock/', 'GET /brief'],
  requests: [
    get('/services/orders/1', reaches('orders', '/api/1')),
    get('/orders/1', gets(404)),
    get('/plain', { answer: { failures: 1 } }, gets(503, 1)),
    get('/retry', { answer: { failures: 2 } }, gets(200, 3)),
    get('/retry', answered(500), gets(500, 3)),
    get('/retry', answered(404), gets(404, 1)),
    send('POST', '/retry', answered(500), gets(500, 1)),
    send('POST', '/retry-posts', { body: 'again' }, answered(409), gets(409, 2)),
    send('POST', '/retry-posts', { body: 'again', answer: { failures: 1 } }, gets(200, 2)),
    get('/retry-posts', answered(404), gets(404, 1)),
    get('/limited', tenant('a'), gets(200, 1)),
    get('/limited', tenant('a'), gets(200, 1)),
    get('/limited', tenant('a'), gets(429)),
    get('/limited', tenant('b'), gets(200, 1)),
    get('/limited', gets(403)),
    get('/brief', answered(500), gets(500, 1)),
    get('/brief', hang, gets(504, 1)),
    get('/hasty', hang, gets(504, 1)),
    get('/plain', hang, gets(504, 1)),
    get('/touchy', hang, gets(504, 1)),
    get('/touchy', hang, gets(504, 1)),
    get('/touchy', gets(503)),
  ],
});

export const scenesWith = (redis) => [routes, located, failures(redis)];
