import { fileURLToPath } from 'node:url';
import { example } from '../../support/docs.js';

const file = (name) => fileURLToPath(new URL(name, import.meta.url));
const get = (path, more) => ({ line: `GET ${path}`, ...more });
const reaches = (name, url) => ({ expect: { 'upstream name': name, ...(url && { 'upstream url': url }) } });
const refused = (status) => ({ expect: { status, calls: 0 } });
const times = (count, request) => Array(count).fill(request);
const typed = (type, body) => ({ headers: { 'content-type': type }, body });

const SECRETS = {
  cookie: 'a=1',
  authorization: 'Bearer x',
  'x-secret': 's',
  'x-internal': 'i',
  'x-plain': 'p',
};
const ANSWERED_SECRETS = { 'set-cookie': ['a=1', 'b=2'], 'x-secret': 's', 'x-internal': 'i', server: 'up' };
const UPLOAD = '--b\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\n\r\nhello\r\n--b--\r\n';

const { default: tenantFilter } = await import(
  `data:text/javascript,${encodeURIComponent(example('docs/migrating-from-zuul.md', 'Porting a filter', 1))}`
);

const routes = {
  name: 'routes, discovery and headers',
  file: file('routes.yml'),
  code: { filters: [tenantFilter] },
  upstreams: {
    orders: { app: 'ORDERS' },
    canary: { app: 'ORDERS', vipAddress: 'orders-canary' },
    down: { app: 'ORDERS', status: 'DOWN' },
    stock: { app: 'STOCK' },
    billing: { app: 'BILLING-APP', vipAddress: 'invoices,Billing' },
    bare: { app: 'BARE', vipAddress: undefined },
    hidden: { app: 'HIDDEN' },
    internal: { app: 'INTERNAL-JOBS' },
    legacy: null,
  },
  warmUp: ['GET /orders/', 'GET /old/'],
  requests: [
    ...[
      '/shop',
      '/shop/',
      '/shop/1',
      '/shop/a/b/',
      '/shop/a;v=1/b',
      '/zuul/shop/1',
      '/shop/a%20b',
      '/shop/%C3%A9',
    ]
      .concat(
        '/whole/1',
        '/exact',
        '/single/1',
        '/pages/a.html',
        '/shop/1?a=1&b=two',
        '/shop/a+b',
        '/shop/a.json',
      )
      .map((path) => get(path, reaches('orders'))),
    ...[
      '/',
      '/nothing',
      '/shopping',
      '/SHOP/1',
      '/exact/more',
      '/single/1/2',
      '/pages/a.txt',
      '/shop/admin/users',
    ]
      .concat('/orders/x/admin', '/hidden/1', '/internal-jobs/1', '/edge/1', '/orders-canary/1', '/billing/1')
      .map((path) => get(path, refused(404))),
    get('/shop/special/1', reaches('stock', '/1')),
    get('/located/1', reaches('stock', '/1')),
    get('/stock/1', reaches('stock', '/1')),
    get('/old', reaches('legacy', '/base')),
    get('/old/a/b?x=1', reaches('legacy', '/base/a/b?x=1')),
    get('/old//a//b', reaches('legacy', '/base/a/b')),
    get('/shop//a//b', reaches('orders', '/a/b')),
    get('/shop/a/../b'),
    get('/v1/a', reaches('orders')),
    get('/users/7/a', reaches('orders')),
    get('/shop/a%2Fb', reaches('orders', '/a%2Fb')),
    get('/shop/a|b', reaches('orders', '/a|b')),
    get('/shop/%41%3A', reaches('orders')),
    get('/shop/1?b=1&a=2&b=3&flag&q=a+b%2Cc', reaches('orders', '/1?b=1&a=2&b=3&flag&q=a+b%2Cc')),
    get('/old/1?flag=&q=a%20b', reaches('legacy', '/base/1?flag=&q=a%20b')),

    ...times(4, get('/orders/1', reaches('orders', '/1'))),
    get('/pay/1', reaches('billing', '/1')),
    get('/renamed/1', reaches('canary')),
    ...times(2, get('/either/1', reaches('stock'))),
    get('/billing-app/1', refused(503)),
    get('/ghost/1', refused(503)),
    get('/bare/1', reaches('bare')),

    ...['POST', 'PUT', 'PATCH', 'DELETE'].flatMap((method) =>
      ['/shop/1', '/old/1'].map((path) => ({
        line: `${method} ${path}`,
        headers: { 'content-type': 'application/json;charset=UTF-8', 'content-length': 7 },
        body: '{"a":1}',
        expect: { 'upstream method': method, 'upstream body': '{"a":1}' },
      })),
    ),
    ...['HEAD', 'OPTIONS', 'TRACE'].map((method) => ({ line: `${method} /shop/1`, ...reaches('orders') })),
    { line: 'POST /shop/1', ...typed('application/octet-stream', Buffer.alloc(200_000, 0xe9)) },
    { line: 'POST /shop/1', ...typed('application/x-www-form-urlencoded', 'a=1&b=x%20y') },
    { line: 'POST /zuul/shop/1', ...typed('multipart/form-data; boundary=b', UPLOAD) },
    { line: 'POST /shop/1', headers: { 'transfer-encoding': 'chunked' }, body: 'streamed' },

    ...['/shop/1', '/open/1', '/own/1', '/old/1', '/orders/1'].map((path) =>
      get(path, { headers: SECRETS, answer: { headers: ANSWERED_SECRETS }, expect: { calls: 1 } }),
    ),
    get('/shop/1', { headers: { host: 'edge.test' }, expect: { 'upstream header x-forwarded-port': '80' } }),
    get('/shop/1', {
      headers: { 'x-forwarded-proto': 'https', 'x-forwarded-for': '203.0.113.9' },
      untrusted: true,
    }),
    get('/shop/1', { headers: { te: 'trailers', 'proxy-authorization': 'Basic eA==' } }),
    get('/shop/1', { headers: { 'accept-encoding': 'gzip' }, answer: { gzip: true } }),
    get('/shop/1', { answer: { gzip: true } }),
    get('/shop/1', { answer: { status: 302, headers: { location: 'http://elsewhere.test/a' } } }),
    ...[201, 204, 304, 401, 404, 500, 503].map((status) =>
      get('/shop/1', { answer: { status }, expect: { status, calls: 1 } }),
    ),
    ...times(6, get('/old/1', { answer: { dropKept: true }, expect: { status: 200 } })),

    get('/reports/1', { expect: { status: 401, body: 'Name a tenant', calls: 0 } }),
    get('/reports/1', {
      headers: { 'x-tenant': 'Acme' },
      expect: { 'upstream header x-schema': 'tenant_acme' },
    }),
  ],
};

const FROM_BALANCERS = [
  {},
  { 'x-forwarded-proto': 'https' },
  { 'x-forwarded-proto': 'https', host: 'shop.test' },
  { 'x-forwarded-proto': 'http', host: 'shop.test' },
  { 'x-forwarded-proto': 'https', 'x-forwarded-port': '8443' },
  { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.test' },
  { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.test:8443' },
  { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.test', 'x-forwarded-port': '443' },
  { 'x-forwarded-proto': 'https,https', 'x-forwarded-port': '443,443' },
  { 'x-forwarded-proto': 'https,http' },
  { 'x-forwarded-host': 'shop.test' },
  { 'x-forwarded-port': '8443' },
  { 'x-forwarded-prefix': '/outer/' },
  { 'x-forwarded-for': '203.0.113.9' },
  { 'x-forwarded-for': '198.51.100.1, 203.0.113.9, 10.0.0.7' },
  { 'x-forwarded-for': '10.0.0.8, 10.0.0.7' },
  { 'x-forwarded-ssl': 'on' },
  { forwarded: 'for=203.0.113.9;proto=https;host=shop.test' },
  { forwarded: 'host="shop.test:8443";proto=https, host=inner.test', 'x-forwarded-proto': 'http' },
];
const fromBalancers = (path) => FROM_BALANCERS.map((headers) => get(path, { headers, ...reaches('orders') }));

const prefixed = {
  name: 'prefixes and fixed servers, behind a balancer with no strategy',
  file: file('prefixed.properties'),
  upstreams: { orders: null, legacy: null },
  warmUp: ['GET /edge/api/shop/', 'GET /edge/api/x'],
  requests: [
    get('/edge/api/shop/1', reaches('orders', '/api/1')),
    get('/edge/api/kept/1', reaches('orders', '/api/kept/1')),
    get('/edge/api/late/1', reaches('orders', '/api/1')),
    get('/edge/api/orders/1', reaches('legacy', '/api/orders/1')),
    get('/edge/zuul/api/shop/1', reaches('orders', '/api/1')),
    get('/edge/api/shop/1', { headers: SECRETS, answer: { headers: ANSWERED_SECRETS } }),
    ...['/api/shop/1', '/edge/shop/1', '/edge/api/shop/private/1'].map((path) => get(path, refused(404))),
    ...fromBalancers('/edge/api/shop/1'),
  ],
};

const flaky = (line, failures, status, calls) => ({ line, answer: { failures }, expect: { status, calls } });

const failures = {
  name: 'retries, timeouts and profiles',
  file: file('failures.yml'),
  upstreams: { orders: null, legacy: null },
  warmUp: ['GET /api/orders/', 'GET /api/old/'],
  requests: [
    get('/api/orders/a;v=1', reaches('orders', '/a;v=1')),
    get('/other/orders/1', refused(404)),
    flaky('GET /api/orders/1', 1, 200, 2),
    flaky('GET /api/orders/1', 9, 503, 2),
    flaky('POST /api/orders/1', 1, 503, 1),
    flaky('GET /api/once/1', 1, 503, 1),
    flaky('GET /api/old/1', 1, 503, 1),
    flaky('GET /api/eager/1', 9, 503, 4),
    { ...flaky('POST /api/eager/1', 3, 200, 4), ...typed('text/plain;charset=UTF-8', 'again') },
    get('/api/orders/1', { answer: { status: 500 }, expect: { status: 500, calls: 1 } }),
    get('/api/broken/1', refused(503)),
    get('/api/slow/1', { answer: { hang: true }, expect: { status: 504, calls: 1 } }),
    get('/api/old/1', { answer: { hang: true }, expect: { status: 504, calls: 1 } }),
  ],
};

const behindBalancer = (name, env) => ({
  name,
  file: file('balancer.yml'),
  env,
  upstreams: { orders: null },
  warmUp: ['GET /shop/'],
  requests: fromBalancers('/shop/1'),
});

export const scenes = [
  routes,
  prefixed,
  failures,
  behindBalancer('the native strategy', { SERVER_FORWARDHEADERSSTRATEGY: 'native' }),
  behindBalancer('the framework strategy', { SERVER_FORWARDHEADERSSTRATEGY: 'framework' }),
  behindBalancer('Kubernetes', { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: '1' }),
];
