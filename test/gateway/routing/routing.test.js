import { unescape as percentDecode } from 'node:querystring';
import fc from 'fast-check';
import t from 'tap';
import { settingsSchema } from '#core/settings/schema/index.js';
import { routeFindings } from '#gateway/explain/findings.js';
import { reviewGateway } from '#gateway/explain/review.js';
import { RequestPath } from '#gateway/http/path.js';
import { PathPattern, segmentsOf } from '#gateway/http/pattern.js';
import { RouteTable } from '#gateway/routing/table.js';

const holds = (t, property, numRuns = 1500) =>
  t.doesNotThrow(() => fc.assert(property, { seed: 20_261, numRuns }));
const matches = (pattern, path) => new PathPattern(pattern).matches(segmentsOf(path));

/** Gives `id upstream-path` for a request, or the status of its refusal. */
function router(gateway, services = [], more = {}) {
  const table = new RouteTable(settingsSchema.parse({ gateway, ...more }), () => undefined);
  for (const service of services) table.automatic.add(service);
  return (path, request) => {
    try {
      const { route, upstreamPath } = table.match(path, { method: 'GET', headers: {}, ...request });
      return `${route.id} ${upstreamPath}`;
    } catch (error) {
      if (error.status === undefined) throw error;
      return error.status;
    }
  };
}

function check(t, route, cases) {
  t.strictSame(Object.fromEntries(Object.keys(cases).map((path) => [path, route(path)])), cases);
}

t.test('Ant patterns', async (t) => {
  const cases = [
    ['/a/**', ['/a', '/a/', '/a/b/c'], ['/ab', '/A', '/']],
    ['/a/*', ['/a/', '/a/b'], ['/a', '/a/b/', '/a/b/c']],
    ['/a', ['/a'], ['/a/']],
    ['/a/', ['/a/'], ['/a']],
    ['/', ['/'], ['/a']],
    ['/**/x/**/y', ['/x/y', '/a/x/x/b/y', '/x/y/'], ['/x', '/y/x']],
    ['/v?/*.js', ['/v1/.js', '/v😀/a.b.js'], ['/v/a.js', '/v12/a.js', '/v1/ajs']],
    ['/{id}/x', ['/7/x'], ['/x']],
    ['/{year:\\d{4}}-{rest:[^/]+}.pdf', ['/2026-a.pdf'], ['/26-a.pdf', '/2026-apdf']],
    ['/{kind:a|b}', ['/a', '/b'], ['/ab']],
    ['/{name:a\\sb}', ['/a b', '/a\u3000b', '/a\vb'], ['/axb']],
    ['/{name:[\\w\\s-]+}', ['/a\u00a0-b'], ['/a.b']],
    ['/{name:\\S[\\S]}', ['/aé'], ['/\u00a0a', '/a\u00a0']],
    ['/{name:[\\u0080-\\uffff]+}', ['/é😀'], ['/e']],
    ['/{name:\\ud83d\\ude00}', ['/😀'], ['/a']],
    ['/{twice:(?<one>.)\\k<one>}', ['/aa'], ['/ab', '/ak<one>']],
    ['/{id:\\p{Alpha}[\\p{XDigit}_]}', ['/z_', '/zF'], ['/1a', '/zz']],
    ['/{id:(?!x)\\p{L}+}', ['/é'], ['/xa', '/1']],
  ];
  for (const [pattern, yes, no] of cases) {
    t.strictSame(
      [...yes, ...no].filter((path) => matches(pattern, path)),
      yes,
      pattern,
    );
  }
  t.throws(() => new PathPattern('/{id:[a-z&&[^b]]}'), { code: 'WAYPOST_SETTINGS', message: /&&/ });
  t.throws(() => new PathPattern('/{open/**'), { code: 'WAYPOST_SETTINGS', message: /brace/ });
  t.throws(() => new PathPattern('/{id:(}'), { code: 'WAYPOST_SETTINGS', message: /cannot be used/ });
  t.notOk(
    matches('/**/a/**/a/**/a/**/b', '/a'.repeat(8000)),
    'input that makes a regular expression explode',
  );
  t.notOk(matches('/*a*a*a*a*b', `/${'a'.repeat(16_000)}`));
});

const word = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 3 });
const pathOf = (segment, maxLength) =>
  fc
    .tuple(fc.array(segment, { maxLength }), fc.boolean())
    .map(([parts, slash]) => `/${parts.join('/')}${slash && parts.length ? '/' : ''}`);
const anyPattern = pathOf(fc.oneof(fc.constantFrom('**', '*', 'a', 'b'), word('a', 'b', '?', 'a*')), 4);
const anyPath = pathOf(fc.oneof(fc.constantFrom('a', 'b'), word('a', 'b')), 4);

t.test('the matcher agrees with the pattern written as a regular expression', async (t) => {
  const asExpression = (pattern) => {
    const parts = pattern.split('/').filter(Boolean);
    const body = parts.map((part) =>
      part === '**' ? '(/[^/]+)*' : `/(?=[^/])${part.replaceAll('?', '[^/]').replaceAll('*', '[^/]*')}`,
    );
    if (parts.includes('**')) return `${body.join('')}/?`;
    const exact = body.join('') + (pattern.endsWith('/') ? '/' : '');
    return pattern.endsWith('/*') ? `${exact}|${body.slice(0, -1).join('')}/` : exact;
  };
  holds(
    t,
    fc.property(
      anyPattern,
      anyPath,
      (pattern, path) => matches(pattern, path) === new RegExp(`^(${asExpression(pattern)})$`).test(path),
    ),
    4000,
  );
});

t.test('a pattern that is said to cover another matches all of its paths', async (t) => {
  let witnessed = 0;
  const property = fc.property(
    anyPattern,
    anyPattern,
    fc.array(anyPath, { minLength: 12 }),
    (wide, narrow, paths) => {
      if (!new PathPattern(wide).covers(new PathPattern(narrow))) return true;
      const within = paths.filter((path) => matches(narrow, path));
      witnessed += within.length;
      return within.every((path) => matches(wide, path));
    },
  );
  holds(t, property);
  t.ok(witnessed > 100, `${witnessed} paths put it to the test`);
});

t.test('prefixes are removed once, at the start, on segment boundaries', async (t) => {
  const routes = {
    b: { path: '/api-b/**' },
    same: { path: '/api/**' },
    star: { path: '/foo*/**' },
    mark: { path: '/v?/{id}/**' },
  };
  check(t, router({ prefix: 'api/', routes }), {
    '/api/api-b/api/api-b': 'b /api/api-b',
    '/api/api/api': 'same /api',
    '/api/food/1': 'star /food/1',
    '/api/v2/7/x': 'mark /x',
    '/api-b/x': 404,
    '/apiapi-b/x': 404,
  });
});

t.test('the global stripPrefix affects only the global prefix', async (t) => {
  const seen = (global, own) =>
    router({ prefix: '/api', stripPrefix: global, routes: { pay: { stripPrefix: own } } })('/api/pay/1');
  t.strictSame(
    [seen(true, true), seen(true, false), seen(false, true), seen(false, false)],
    ['pay /1', 'pay /pay/1', 'pay /api/1', 'pay /api/pay/1'],
  );
});

t.test('order decides: configured routes, then discovered services, then /**', async (t) => {
  const routes = [
    { id: 'site', path: '/**' },
    { id: '9', path: '/*/special' },
    { id: 'store', path: '/store/**' },
    { id: '1', path: '/store/reviews/**' },
    { id: 'late', path: '/*/late' },
  ];
  check(t, router({ routes }, ['orders', 'constructor']), {
    '/store/reviews/4': 'store /reviews/4',
    '/store/special': '9 /store/special',
    '/store/late': 'store /late',
    '/orders/late': 'late /orders/late',
    '/orders/1': 'orders /1',
    '/constructor': 'constructor /',
    '/__proto__': 'site /__proto__',
  });
});

t.test('targets, and the context and servlet paths', async (t) => {
  const routes = { maps: { url: 'http://127.0.0.1:1//geo/v1/' }, here: { forward: 'local/' } };
  check(t, router({ contextPath: '/app', servletPath: '/zuul', prefix: '/api', routes }), {
    '/app/api/maps/3/': 'maps /geo/v1/3/',
    '/app/api/maps': 'maps /geo/v1',
    '/app/zuul/api/here/x': 'here /local/x',
    '/api/maps/3': 404,
    '/app/zuul/zuul/api/maps': 404,
  });
});

t.test('which services get an automatic route', async (t) => {
  const services = ['orders', 'orders-v2', 'orders-next', 'internal-keys', 'door', 'ping'];
  const routes = {
    shop: { service: 'Orders', split: { 'orders-v2': 10 }, shadow: 'orders-next' },
    ping: { path: '/p', mock: {} },
  };
  const open = (automaticRoutes) => {
    const route = router({ routes, ignoredServices: 'INTERNAL-*', automaticRoutes }, services, {
      instance: { service: 'Door' },
    });
    return services.filter((service) => route(`/${service}`) !== 404);
  };
  t.strictSame(open({}), ['ping']);
  t.strictSame(open({ routeTargets: true, ownService: true }), [
    'orders',
    'orders-v2',
    'orders-next',
    'door',
    'ping',
  ]);
});

t.test('a mapper turns service names into paths', async (t) => {
  const automaticRoutes = { namePattern: '(?<name>.+)-(?<version>v.+)', path: '/{version}/{name}' };
  check(t, router({ automaticRoutes }, ['users-v1', 'v1', 'plain']), {
    '/v1/users/7': 'users-v1 /7',
    '/v1/other': 'v1 /other',
    '/plain/7': 'plain /7',
    '/users-v1/7': 404,
    '/v1%2Fusers/7': 404,
  });
  t.throws(
    () => router({ automaticRoutes: { ...automaticRoutes, path: '/{versoin}' } }),
    /no group \{versoin\}/,
  );
});

t.test('routes can match on host, method and header', async (t) => {
  const path = '/x/**';
  const routes = {
    host: { path, hosts: '*.Example.com' },
    beta: { path, headers: { 'X-Beta': 'y*' } },
    read: { path, methods: 'get' },
    rest: { path },
  };
  const route = (request) => router({ routes })('/x', request);
  t.equal(route({ headers: { host: 'A.example.COM.:8080' } }), 'host /');
  t.equal(route({ headers: { host: 'example.com', 'x-beta': 'yes' } }), 'beta /');
  t.equal(route({ method: 'HEAD', headers: { 'x-beta': 'no' } }), 'read /');
  t.equal(route({ method: 'POST' }), 'rest /');
});

t.test('paths are normalised once, for matching and forwarding', async (t) => {
  check(t, router({}, ['a', 'é']), {
    '//a///b//': 'a /b/',
    '/x/../a/./b/c/..': 'a /b/',
    '/%61/%62': 'a /%62',
    '/%C3%A9/1': 'é /1',
    '/a;v=1/b;c=2/;session=3': 'a /b;c=2/;session=3',
    '/a/.well-known/..x/...': 'a /.well-known/..x/...',
    '/..': 400,
    '/a/%2e%2E/b': 400,
    '/a/.%2e': 400,
    '/a/..;x/b': 400,
    '/a/b%2f..%2fc': 400,
    '/a/..\\b': 400,
    '/a/%252e%252e/b': 400,
    '/a/b;x=%2Fc': 400,
    '/a/100%': 400,
    '/a/b%00': 400,
    '/a/b#c': 400,
    '*': 400,
  });
  check(t, router({ removeSemicolonContent: true }, ['a']), { '/a/b;c=2/9;d': 'a /b/9', '/a/..;x': 400 });
});

t.test('a normalised path is stable, and its two forms agree', async (t) => {
  const piece = fc.constantFrom(
    '/',
    '/',
    '/',
    '.',
    '..',
    'a',
    'b',
    ';',
    '%2e',
    '%2F',
    '%25',
    '%61',
    '%3b',
    '\\',
    '%',
  );
  const property = fc.property(
    fc.string({ unit: piece, maxLength: 10 }),
    fc.boolean(),
    (rest, removeParameters) => {
      let path;
      try {
        path = RequestPath.parse(`/${rest}`, removeParameters);
      } catch (error) {
        return error.status === 400;
      }
      const decoded = path.encoded
        .split('/')
        .map((part) => percentDecode(part.split(';')[0]))
        .filter(Boolean);
      const leftAlone =
        new URL(path.encoded.replaceAll('\\', '%5C'), 'http://host').pathname ===
        path.encoded.replaceAll('\\', '%5C');
      const again = RequestPath.parse(path.encoded, removeParameters);
      return leftAlone && JSON.stringify([again, decoded]) === JSON.stringify([path, path.segments]);
    },
  );
  holds(t, property, 3000);
});

t.test('no spelling gets around an ignored pattern or a guarded route', async (t) => {
  const routes = {
    guarded: { path: '/shop/admin/**', service: 'shop', stripPrefix: false, allow: '192.0.2.1' },
    report: { path: '/shop/report', service: 'shop', allow: '192.0.2.1' },
    open: { path: '/shop/**', service: 'shop', stripPrefix: false },
  };
  const route = router({ routes, servletPath: '/zuul', ignoredPatterns: ['/**/private/**', '/shop/keys'] });
  const stripParameters = (path) => path.replace(/;[^/]*/g, '');
  const resolved = (path) => new URL(path.replace(/[/\\]+/g, '/'), 'http://host').pathname;
  /** How kinds of upstream server read a path. */
  const readers = [
    (path) => resolved(decodeURIComponent(path)),
    (path) => resolved(decodeURIComponent(stripParameters(path))),
    (path) => resolved(stripParameters(decodeURIComponent(decodeURIComponent(path)))),
  ];
  const separator = fc.constantFrom(
    '/',
    '/',
    '/',
    '//',
    '/./',
    '%2F',
    '%5c',
    '\\',
    '%252f',
    ';x/',
    '/;/',
    '%3B/',
    '/x/../',
    '/x/%2e%2e/',
    ';%2F',
  );
  const name = fc.constantFrom(
    'admin',
    '%61dmin',
    'private',
    'priv%61te',
    'keys',
    'report',
    'items',
    'items',
    '..',
    '',
  );
  const start = fc.constantFrom('/shop', '/zuul/shop', '//shop', '/sh%6Fp;v');
  let forwarded = 0;
  const property = fc.property(
    start,
    fc.array(fc.tuple(separator, name), { maxLength: 3 }),
    (first, rest) => {
      const [id, path] = String(route(first + rest.flat().join(''))).split(' ');
      if (path === undefined) return true;
      forwarded++;
      const forbidden =
        id === 'open' ? /\/private(\/|$)|^\/shop\/(admin(\/|$)|(keys|report)\/?$)/ : /\/private(\/|$)/;
      return readers.every((reader) => !forbidden.test(reader(path)));
    },
  );
  holds(t, property, 4000);
  t.ok(forwarded > 500, `${forwarded} were forwarded`);
  check(t, route, {
    '/shop/items/a%2Fb': 'open /shop/items/a%2Fb',
    '/shop/items/': 'open /shop/items/',
    '/shop/admin%2Fx': 400,
    '/shop/keys/': 404,
  });
});

t.test('an unreachable route, an open target and a contradicting timeout each draw a warning', async (t) => {
  const findings = (gateway, services) =>
    routeFindings(settingsSchema.parse({ gateway, services })).map(
      ({ path, message }) => `${path.at(-1)} ${message}`,
    );
  const routes = {
    site: { path: '/**' },
    posts: { path: '/store/**', methods: 'POST' },
    store: { path: '/store/**' },
    reviews: { path: '/store/*/reviews/**' },
    secret: { path: '/a/private/x' },
    both: { url: 'http://127.0.0.1:1', service: 'x', timeout: '1s' },
  };
  t.strictSame(findings({ routes, ignoredPatterns: '/**/private/**' }, { both: { attemptTimeout: '2s' } }), [
    '3 Route reviews can never match: route store (/store/**) comes first and covers /store/*/reviews/**.',
    '4 Route secret can never match: the ignored pattern /**/private/** covers /a/private/x.',
    '5 Route both goes to its url, so its service has no effect.',
    '5 Route both times out after 1000 ms, before the attemptTimeout of both (2000 ms) has passed.',
  ]);
  const guarded = { routes: { shop: { service: 'orders', allow: '192.0.2.1' }, users: {} } };
  const reopened = { ...guarded, automaticRoutes: { routeTargets: true } };
  t.match(findings(reopened), [
    /^0 Route shop leads to orders, which is also open at \/orders\/\*\*, without this route’s guards/,
  ]);
  t.equal(findings(reopened).length, 1);
  t.strictSame([...findings(guarded), ...findings({ ...reopened, ignoredServices: '*' })], []);
});

const review = (gateway, more) =>
  reviewGateway({
    settings: settingsSchema.parse({ gateway, ...more }),
    originOf: (path) => ({ kind: 'document', source: path.slice(1).join('.') }),
  });

t.test('what a gateway could not use is refused all at once, each with its place', async (t) => {
  const gateway = {
    port: 65_000,
    admin: { host: '0.0.0.0' },
    trustedProxies: 'everyone',
    ignoredPatterns: '/{',
    routes: { a: { path: '/{id:[}' } },
  };
  t.throws(() => review(gateway), {
    code: 'WAYPOST_SETTINGS',
    message: /^admin.host: .*\nport: .*\ntrustedProxies: .*\nignoredPatterns.0: .*\nroutes.0.path: .*$/,
  });
  t.throws(() => review({ port: 80, admin: { port: 80 } }), /admin.port: expected a port of its own/);
  t.strictSame(review({ port: 65_000, admin: { host: '0.0.0.0', enabled: false } }), []);
});

t.test('settings that are valid but nearly always slips draw a warning', async (t) => {
  const jwt = { jwks: 'https://id.example.com/keys', issuer: 'me' };
  const byUser = { limit: 1, by: 'user' };
  const canary = { canary: { percent: '5%', metadata: { version: '2' } } };
  const cases = [
    [{ path: '/api/a/**' }, /matches \/api\/api\/a/],
    [{ path: '/a/:id' }, /write a variable as \{name\}/],
    [{ path: '/a/**, /b/**' }, /write the paths as a list/],
    [{ path: '/a?b=1' }, /has a query/],
    [{ service: 'localhost:9000' }, /takes localhost:9000 for the name of a service/],
    [{ auth: { jwt } }, /has no auth.jwt.audience/],
    [{ rateLimit: byUser }, /counts by address/],
    [{ splitBy: 'ip' }, /has no split/],
    [{ deny: '::/0' }, /denies ::\/0, which covers no IPv4 caller/],
    [{ url: 'http://127.0.0.1:1', split: canary }, /a url has no instances/],
  ];
  for (const [a, warning] of cases) t.match(review({ prefix: '/api', routes: { a } }), [warning]);
  t.match(review({ prefix: '/api', ignoredPatterns: '/admin/**' }), [/write \/api\/admin\/\*\*/]);
  t.match(review({ routes: { a: {} } }, { registry: { discover: false } }), [/discovery is off/]);
  t.match(review({ deny: '::0/0' }), [/The gateway denies ::0\/0/]);
  t.strictSame(review({ deny: ['::/0', '0.0.0.0/0'] }), []);

  const auth = { jwt: { ...jwt, audience: 'shop' } };
  const a = { path: '/api-b/v?/{id:\\d{1,3}}', auth, rateLimit: byUser, split: canary, splitBy: 'user' };
  t.strictSame(review({ prefix: '/api', ignoredPatterns: ['/api/x', '/**/y'], routes: { a } }), []);
});

const auth = { apiKeys: { keys: { a: 'k' } } };
const shop = (admin, open = {}, gateway = {}) =>
  router({
    ...gateway,
    routes: { admin: { path: '/shop/admin', service: 'shop', ...admin }, shop: open },
  });

t.test('a guard holds in any case and with any trailing slash, whether own or inherited', async (t) => {
  const spellings = {
    '/shop/admin': 'admin /shop/admin',
    '/shop/admin/': 400,
    '/shop/ADMIN': 400,
    '/shop/adm%C4%B1n': 400,
    '/shop/admin%20': 400,
    '/shop/admin%3Fx': 400,
    '/shop/admin;x/y': 400,
    '/shop/\\host/admin': 400,
    '/shop/Items/': 'shop /Items/',
    '/shop/admins': 'shop /admins',
  };
  check(t, shop({}, { auth: false }, { auth }), spellings);
  check(t, shop({}, { maxBodySize: false }, { maxBodySize: 1 }), spellings);
  check(t, shop({ auth }), spellings);
  check(t, shop({ rateLimit: { limit: 1 } }, { rateLimit: { limit: 1 } }), spellings);
  check(t, shop({ mock: { status: 403 } }), spellings);
  check(t, shop({ requestHeaders: { remove: 'x-role' } }), spellings);
  check(t, shop({ auth, path: '/shop/Admin/' }), {
    '/shop/admin': 400,
    '/shop/Admin/': 'admin /shop/Admin/',
  });
  check(t, shop({ auth, path: '/shop/a/*' }), { '/shop/a%2Fb\\c': 400, '/shop/a': 'shop /a' });
  check(t, shop({ auth, path: '/shop/{id:[a-f]+}' }), { '/shop/ABC': 400, '/shop/XYZ': 'shop /XYZ' });
  check(t, router({ ignoredPatterns: '/shop/keys' }, ['shop']), { '/shop/Keys': 404 });
});

t.test('a spelling is not refused where it gains nothing', async (t) => {
  check(t, shop({}, {}, { auth }), { '/shop/Admin/': 'shop /Admin/' });
  check(t, shop({ maxBodySize: 9 }, {}, { maxBodySize: 1 }), { '/shop/Admin/': 'shop /Admin/' });
  check(t, shop({ auth }, { auth }), { '/shop/Admin/': 'shop /Admin/' });
  check(t, shop({ auth, path: '/Shop/**' }), { '/shop/x': 'shop /x' });
});

t.test('headers that a route sets for its own target guard no other', async (t) => {
  const api = { path: '/api/**', requestHeaders: { set: { 'x-channel': 'web' } } };
  check(t, router({ routes: { api, site: { path: '/**' } } }), { '/API/guide': 'site /API/guide' });
  check(t, router({ routes: { api: { ...api, auth }, site: { path: '/**' } } }), { '/API/guide': 400 });
});

t.test('the commas in a browser’s ordinary headers are not taken for several values', async (t) => {
  for (const [name, pattern, value, route] of [
    ['user-agent', '*iPhone*', 'Mozilla/5.0 (iPhone) AppleWebKit/605 (KHTML, like Gecko) Safari', 'admin'],
    ['accept', 'application/vnd.v2*', 'application/vnd.v2+json, */*', 'admin'],
    ['accept-language', 'de*', 'en-US,en;q=0.9,de;q=0.8', 'shop'],
    ['cookie', '*beta=1*', 'beta=1; consent=a,b', 'admin'],
    ['referer', 'https://a.test/*', 'https://a.test/map/@1,2', 'admin'],
  ]) {
    const rateLimit = { limit: 100 };
    const routed = shop({ headers: { [name]: pattern }, rateLimit }, { rateLimit });
    t.match(routed('/shop/admin', { headers: { [name]: value } }), new RegExp(`^${route} `), name);
  }
});

t.test('a route that opens part of a guarded service opens only what every server reads alike', async (t) => {
  const opened = { service: 'shop', auth: false, stripPrefix: false };
  const routes = {
    health: { path: '/shop/health', ...opened },
    docs: { path: '/shop/Café/**', ...opened },
    shop: {},
  };
  check(t, router({ auth, routes }), {
    '/shop/health': 'health /shop/health',
    '/shop/health/': 'shop /health/',
    '/shop/%68ealth': 400,
    '/shop/health;x': 400,
    '/shop/Caf%C3%A9/%7Ea;b': 'docs /shop/Caf%C3%A9/%7Ea;b',
  });
  const beforeAutomatic = {
    auth,
    routes: { health: routes.health },
    automaticRoutes: { routeTargets: true },
  };
  check(t, router(beforeAutomatic, ['shop']), {
    '/shop/health': 'health /shop/health',
    '/shop/%68ealth': 400,
  });
  check(t, router({ auth, routes, removeSemicolonContent: true }), {
    '/shop/health;x': 'health /shop/health',
  });
});

t.test('a guard holds for other spellings of its method, host and headers', async (t) => {
  const seen = (conditions, ...requests) =>
    requests.map((request) => shop({ auth, ...conditions })('/shop/admin', request));
  const post = (headers, url) => ({ method: 'POST', headers, url });
  t.strictSame(
    seen(
      { methods: 'DELETE' },
      post({ x_http_method_override: 'delete' }),
      post({}, '/?_method=DELETE'),
      post({}, '/?_method=PUT'),
    ),
    [400, 400, 'shop /admin'],
  );
  t.strictSame(
    seen(
      { hosts: 'a.test' },
      post({ host: '%61.test' }),
      post({ host: 'b.test', 'x-forwarded-host': 'a.test' }),
    ),
    [400, 'shop /admin'],
  );
  t.strictSame(
    seen(
      { headers: { 'x-mode': 'edit' } },
      post({ x_mode: 'edit' }),
      post({ 'x-mode': 'edit, view' }),
      post({ 'x-mode': 'view' }),
    ),
    [400, 400, 'shop /admin'],
  );
});

t.test('what people write in a guard is normalised, refused or warned of', async (t) => {
  check(t, router({ prefix: '/my%20api', routes: { a: { path: '/top%20secret/./**' } } }), {
    '/my%20api/top%20secret/x': 'a /x',
  });
  t.ok(matches('/{id:\\d%20}%20', '/1%20 '), 'an expression is left as written');
  t.equal(
    router({ routes: { a: { hosts: 'Bücher.test.' } } })('/a', { headers: { host: 'xn--bcher-kva.test' } }),
    'a /',
  );
  const limited = (when) => ({ rateLimit: { limit: 1, when } });
  const refused = [
    [{ path: '/a/../b' }, /routes.0.path: .* has a \.\. segment/],
    [{ path: '/a%2A' }, /has an encoded \*/],
    [{ hosts: 'a.test:8443' }, /routes.0.hosts: The host a.test:8443 can never match/],
    [{ hosts: 'https://a.test' }, /can never match/],
    [limited({ path: '/{' }), /routes.0.rateLimit: .* has a brace/],
  ];
  for (const [a, message] of refused) t.throws(() => review({ routes: { a } }), message);
  const warned = [
    [{ path: '/a;v=1' }, /without parameters/],
    [{ path: '/a/.*' }, /regular expression/],
    [{ path: '/a**' }, /stops at the next slash/],
    [{ path: 'https://a.test/a' }, /whole URL/],
    [{ path: '/app/a' }, /context path is removed/],
    [{ methods: '*' }, /names the method \*/],
    [{ hosts: [] }, /list of hosts is empty/],
    [limited({ path: '/login' }), /counts nothing: .* \/login is outside \/a\/\*\*/],
    [limited({ path: '/a/:id' }), /rate limit that takes the colon/],
    [limited({ user: [] }), /counts nothing/],
    [{ requestHeaders: { set: { 'x-request-id': '1' } } }, /sets x-request-id to no effect/],
    [{ requestHeaders: { remove: 'x-forwarded-for' } }, /the gateway adds its own/],
  ];
  for (const [a, warning] of warned) t.match(review({ contextPath: '/app', routes: { a } }), [warning]);
  t.match(review({ ignoredPatterns: '/admin/(.*)' }), [/regular expression/]);
});

t.test('the index finds what trying every route would', async (t) => {
  const part = fc.constantFrom('**', '*', 'a', 'b', 'A', 'a*', '*b', 'a?', '{x}', '{x:a+}', 'a{x}b');
  const optional = (...values) => fc.constantFrom(undefined, undefined, ...values);
  const anyRoute = fc.record({
    path: pathOf(part, 3),
    hosts: optional('a.test', '*.test', '*', 'b.test,a.test'),
    headers: optional({ x: 'a' }, { x: 'A*' }, { x: '*', y: 'b' }),
  });
  const anyRequest = fc.tuple(
    pathOf(fc.constantFrom('a', 'b', 'A', 'ab', 'aab'), 3),
    fc.record(
      { host: fc.constantFrom('A.test:80', 'b.test'), x: fc.constantFrom('a', 'Ab'), y: fc.constant('b') },
      { requiredKeys: [] },
    ),
  );
  const property = fc.property(
    fc.array(anyRoute, { minLength: 8 }),
    fc.array(anyRequest, { minLength: 8 }),
    (drawn, requests) => {
      const gateway = { routes: drawn.map((route, id) => ({ ...route, id })) };
      const table = new RouteTable(settingsSchema.parse({ gateway }), () => undefined);
      const route = router(gateway);
      const plain = table.configured.filter(({ conditions }) => conditions.length === 0);
      return (
        requests.every(([path, headers]) => {
          const first = table.configured.find((each) => !each.mismatch(segmentsOf(path), { headers }));
          return String(route(path, { headers })).split(' ')[0] === (first?.id ?? '404');
        }) &&
        table.configured.every(
          ({ matcher }) =>
            table.firstCovering(matcher, {}, (each) => plain.includes(each)) ===
            plain.find((each) => each.matcher.covers(matcher)),
        )
      );
    },
  );
  holds(t, property, 200);
});
