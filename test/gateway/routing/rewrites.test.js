import t from 'tap';
import { settingsSchema } from '#core/settings/schema/index.js';
import { Edge } from '#gateway/edge/index.js';
import { Router } from '#gateway/edge/router.js';
import { reviewGateway } from '#gateway/explain/review.js';
import { explainRouting } from '#gateway/explain/routing.js';
import { explanationText } from '#gateway/explain/text.js';
import { gatewayFor, gatewayFrom } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';
import { settingsFolder } from '../../support/settings.js';

const auth = { apiKeys: { keys: { tester: 'key' } } };

/** Gives a function from a URL to `route path`, or to the status of a refusal. */
function routing(routes, gateway = {}) {
  const settings = settingsSchema.parse({ gateway: { ...gateway, routes } });
  const router = new Router(settings, new Edge({ logger: memoryLogger() }), [], ['orders']);
  const explain = (url, headers = {}, method = 'GET') => explainRouting(router, { method, url, headers });
  const ask = (...request) => {
    const { status, route, path, redirect } = explain(...request);
    return status ?? `${route} ${redirect?.location ?? path}`;
  };
  return Object.assign(ask, { explain });
}

const review = (routes) =>
  reviewGateway({
    settings: settingsSchema.parse({ gateway: { routes } }),
    originOf: () => ({ kind: 'default' }),
  });

const startEcho = (t, seen) =>
  startServer(t, ({ url, headers }, response) => {
    seen.push(url);
    response.writeHead(Number(headers['x-status'] ?? 200), ['x-twice', 'a', 'x-twice', 'b', 'x-twice', 'a']);
    response.end(JSON.stringify({ url, headers }));
  });

t.test('each kind of rewrite', async (t) => {
  for (const [path, rewrite, sent, expected] of [
    [
      '/u/{id}/{tab}',
      '/users/{id}/tabs/{tab}',
      '/u/a%2Fb%20c/%C3%A9?x=%20',
      '/users/a%2Fb%20c/tabs/%C3%A9?x=%20',
    ],
    ['/f/{name}.{type:[a-z]+}', '/{type}/{name}', '/f/a.b.png', '/png/a.b'],
    ['/**/{last}', '/{last}', '/a/b/c', '/c'],
    ['/**/of/{owner}/**', '/{owner}', '/a/of/b/of/c', '/b'],
    ['/old/{*rest}', '/new/{rest}', '/old/a/b/', '/new/a/b/'],
    ['/old/{*rest}', '/new{rest}', '/old', '/new'],
    ['/a/**', { strip: 2 }, '/a/b/c;v=1/', '/c;v=1/'],
    ['/a/**', { strip: 5 }, '/a/b', '/'],
    ['/a/**', { strip: 1, prefix: '/v2' }, '/a/b', '/v2/b'],
    ['/api/**', { regex: '^/api/(?<rest>.*)', to: '/v1/{rest}' }, '/%61pi/a%2Fb', '/v1/a%2Fb'],
    ['/api/**', { regex: '(\\d)', to: 'n$1' }, '/api/1/2', '/api/n1/n2'],
    ['/api/**', { regex: '^/api/(?!x)(.*)', to: '/{1}' }, '/api/y', '/y'],
    ['/a/**', [{ prefix: '/p' }, { strip: 2 }], '/a/b', '/b'],
    ['/a/**', '/top secret/é', '/a', '/top%20secret/%C3%A9'],
  ]) {
    t.equal(routing({ r: { path, rewrite } })(sent), `r ${expected}`, `${path} ${JSON.stringify(rewrite)}`);
  }
  const prefixed = routing(
    { r: { path: '/a/{id}', rewrite: '/{id}', url: 'http://h/base' } },
    { prefix: '/api' },
  );
  t.equal(prefixed('/api/a/7'), 'r /base/7');
});

t.test('a caller’s text cannot climb out of its place', async (t) => {
  const ask = routing({
    file: { path: '/file-{name}', rewrite: '/public/{name}/x' },
    site: { path: '/site*/**', rewrite: { regex: '^/site(.*)', to: '/public/$1' } },
    away: { path: '/go/{*rest}', redirect: '/{rest}' },
  });
  for (const path of ['/file-..', '/file-%2e%2e', '/site../admin', '/site%2e%2e/admin', '/site..;/admin'])
    t.equal(ask(path), 400, path);
  t.equal(ask('/file-a%3Fb%23'), 'file /public/a%3Fb%23/x');
  t.equal(ask('/go/%2Fevil.test'), 'away /%2Fevil.test');
  t.equal(ask('/go/%5Cevil.test/%0D%0A'), 'away /%5Cevil.test/%0D%0A');
});

t.test('several patterns, and conditions on the query, cookies, the caller and the time', async (t) => {
  const ask = routing({
    both: { path: ['/a/**', '/b/c/**'] },
    beta: { path: '/x', query: { v: 'beta*' }, cookies: { id: { regex: '(?<id>\\d+)' } }, rewrite: '/{id}' },
    tenant: { path: '/x', headers: { host: { regex: '(?<name>\\w+)\\.test' } }, rewrite: '/{name}' },
    office: { path: '/x', addresses: '10.0.0.0/8' },
    past: { path: '/x', before: '2001-01-01T00:00:00Z' },
    future: { path: '/x', after: '2999-01-01T00:00:00+01:00' },
    now: { path: '/x', after: '2001-01-01T00:00:00Z' },
  });
  t.strictSame([ask('/a/1'), ask('/b/c/1'), ask('/b/1')], ['both /1', 'both /1', 404]);
  t.equal(ask('/x?v=1&v=beta2', { cookie: 'a=b; id="12"' }), 'beta /12?v=1&v=beta2');
  t.equal(ask('/x?v=beta', { cookie: 'id=12x' }), 'now /x?v=beta');
  t.equal(ask('http://acme.test/x'), 'tenant /acme');
  t.equal(ask('/x', { 'x-forwarded-for': '10.1.1.1' }), 'office /x');
  const probe = { method: 'GET', url: '/x?v=beta' };
  const explained = { ...ask.explain(probe.url, { cookie: 'id=7' }), origin: 'here', settings: [] };
  t.match(
    explanationText(probe, explained),
    /When +the query parameter v fits.*\n +Variables +id = 7\n.*\n +Rewrite +to \/\{id\}/,
  );
});

t.test('a guard on the query or a cookie covers their other spellings', async (t) => {
  const ask = routing({
    open: { path: '/doc', service: 's', query: { view: 'public' } },
    doc: { path: '/doc', service: 's', auth },
    wipe: { path: '/do', service: 's', query: { action: 'wipe' }, auth },
    admin: { path: '/do', service: 's', cookies: { role: 'admin' }, auth },
    rest: { path: '/do', service: 's' },
  });
  for (const url of [
    '/do?action[]=wipe',
    '/do?Action=wipe',
    '/do?a=1;action=wipe',
    '/doc?view=public&view=all',
  ])
    t.equal(ask(url), 400, url);
  t.equal(ask('/do', { cookie: 'role=%61dmin' }), 400);
  t.equal(ask('/do?action=a&action=b', { cookie: 'role=user' }), 'rest /do?action=a&action=b');
  t.equal(ask('/doc?view=public'), 'open /doc?view=public');
});

t.test('the star of a variable strips nothing', async (t) => {
  t.equal(routing({ files: { path: '/files/{*rest}', service: 's' } })('/files/a'), 'files /files/a');
});

t.test('a fixed path may lead into what a route with conditions guards', async (t) => {
  const routes = {
    users: { service: 's', path: '/users/**', methods: ['GET'], auth },
    docs: { service: 's', path: '/docs', rewrite: '/v3/api-docs', auth: false },
    slip: { service: 's', path: '/list', rewrite: '/list' },
    alias: { service: 's', path: '/v1/**', rewrite: { strip: 1 }, auth: false },
  };
  const ask = routing(routes);
  t.strictSame([ask('/docs'), ask('/list'), ask('/v1/list')], ['docs /v3/api-docs', 400, 400]);
  t.match(review(routes), [/^Route slip leads to paths that route users guards/]);
});

t.test('headers guard name by name', async (t) => {
  const sending = (path, requestHeaders) => ({ service: 's', path, rewrite: { strip: 1 }, requestHeaders });
  const ask = routing({
    items: sending('/a/items/**', { remove: 'x-user', add: { 'x-via': 'a' } }),
    alike: sending('/b/**', { remove: ['x-debug', 'x-user'] }),
    other: sending('/c/**', { remove: 'x-debug' }),
    refilled: sending('/d/**', [{ remove: 'x-user' }, { copy: { 'x-user': 'x-name' } }]),
  });
  t.strictSame([ask('/b/items'), ask('/c/items'), ask('/d/items')], ['alike /items', 400, 400]);
});

t.test('a rewrite cannot lead around a guard', async (t) => {
  const to = { service: 's', stripPrefix: false };
  const routes = {
    admin: { ...to, path: '/admin/**', auth },
    staff: { ...to, path: '/staff/**', rewrite: { regex: '^/staff/(\\d+)', to: '/internal/$1' }, auth },
    whole: { service: 's', path: '/all/**', auth },
    alias: { ...to, path: '/v1/{*rest}', rewrite: '/{rest}' },
    plain: { service: 's', path: '/shop/**' },
    health: { ...to, path: '/health', rewrite: '/admin/health', auth: false },
    slip: { ...to, path: '/users', rewrite: '/admin/users' },
    other: { service: 'other', path: '/other/**', rewrite: { strip: 1 } },
  };
  const ask = routing(routes, { ignoredPatterns: ['/shop/private/**', '/**/secret'] });
  for (const path of [
    '/v1/admin',
    '/v1/ADMIN/x',
    '/v1/admin%2Fx',
    '/v1/internal/7',
    '/shop/internal/7',
    '/users',
  ])
    t.equal(ask(path), 400, path);
  t.match(
    ask.explain('/v1/admin').message,
    /would send it to \/admin, which belongs to route admin, which has auth/,
  );
  t.equal(ask('/v1/private/key'), 404);
  t.strictSame(
    ['/v1/items', '/health', '/other/admin'].map((path) => ask(path)),
    ['alias /items', 'health /admin/health', 'other /admin'],
  );
  t.match(review(routes), [/^Route slip leads to paths that route admin guards/]);
});

t.test('no text makes an expression backtrack without end', async (t) => {
  const nested = '(a+)+b';
  const ask = routing({
    path: { path: `/p/{x:${nested}}` },
    query: { path: '/q', query: { x: { regex: nested } }, headers: { x: { regex: nested } } },
    rewrite: { path: '/r/**', rewrite: { regex: nested, to: 'x' } },
    many: { path: '/m/**', rewrite: { regex: 'a*b|a', to: 'x' } },
    lookahead: { path: `/l/{x:(?!admin)${nested}}` },
  });
  const long = 'a'.repeat(4000);
  t.strictSame([ask(`/p/${long}`), ask(`/q?x=${long}`, { x: long })], [404, 404]);
  t.equal(ask(`/r/${long}`), `rewrite /r/${long}`);
  t.strictSame([ask(`/m/${long}`), ask(`/l/${long}`), ask(`/l/${long}`)], [400, 400, 400]);
  t.equal(ask('/l/aab'), 'lookahead /l/aab');
});

t.test('mistakes are named with their line', async (t) => {
  const { load, faults } = settingsFolder(t);
  const file = (keys) => `gateway:\n  routes:\n    r:\n      path: /a/{id}\n      ${keys}\n`;
  for (const [keys, message] of [
    ['rewrite: /b/{name}', /a\.yml:5: \{name\} in \/b\/\{name\} is no variable/],
    ['rewrite: { regex: "(a", to: b }', /a\.yml:5: The regular expression \(a cannot be used/],
    ['redirect: /b/{name}', /a\.yml:5: \{name\}/],
    ['query: { a: { regex: "a)(b" } }', /a\.yml:5: The regular expression/],
  ]) {
    const loaded = await load('a.yml', file(keys));
    t.throws(() => reviewGateway(loaded), message);
  }
  t.match(await faults('a.yml', file('rewrite: { regex: a }')), [/a\.yml:5: .*expected to, regex with to/]);
  t.match(await faults('a.yml', file('rewrite: /b?c=d')), [/a\.yml:5: .*requestQuery/]);
  t.match(await faults('a.yml', file('after: tomorrow')), [/a\.yml:5: .*a time with its zone/]);
});

t.test('changes, redirects, weights and retries over real sockets', async (t) => {
  const seen = [];
  const echo = await startEcho(t, seen);
  const draws = [];
  const service = 'echo';
  const routes = {
    item: {
      path: '/item/{id}',
      service,
      rewrite: { strip: 1 },
      requestQuery: { remove: 'role', set: { id: '{id}' }, default: { page: 1 } },
      requestHeaders: [{ add: { 'x-id': 'is {id}' } }, { copy: { 'x-copy': 'x-id' }, remove: 'x-id' }],
      responseHeaders: {
        dedupe: { 'x-twice': 'unique' },
        replace: { 'x-twice': { regex: 'b', to: '{id}' } },
      },
      responseStatus: 201,
    },
    guarded: { path: '/in', redirect: '/x', auth },
    moved: { path: '/old/{id}', redirect: { to: '/new/{id}?from=old#top', status: 308, keepQuery: true } },
    most: { path: '/w', service, weight: 8, rewrite: '/most' },
    few: { path: '/w', service, weight: 2, rewrite: '/few' },
    again: { service, retry: { attempts: 3, methods: 'POST', statuses: 500, backoff: 0 } },
  };
  const { send } = await gatewayFor(
    t,
    { echo },
    { routes, retryable: false, random: () => draws.pop() ?? 0.5 },
  );
  const { status, json, headers } = await send('/item/a%0Ab?keep=a%20b&flag&role[]=x&Role=y&id=9');
  t.equal(json.url, '/a%0Ab?keep=a%20b&flag&id=a%0Ab&page=1');
  t.has(json.headers, { 'x-copy': 'is a%0Ab', 'x-id': undefined, 'x-forwarded-prefix': '/item' });
  t.strictSame([status, headers['x-twice']], [201, 'a, a%0Ab']);
  t.equal((await send('/in')).status, 401);
  t.has(await send('/old/7?a=b'), { status: 308, headers: { location: '/new/7?from=old&a=b#top' } });
  for (const [draw, url] of [
    [0.79, '/most'],
    [0.81, '/few'],
  ]) {
    draws.push(draw);
    t.equal((await send('/w')).json.url, url);
  }
  const before = seen.length;
  await send('/again', { method: 'POST', headers: { 'x-status': 500 } });
  t.equal(seen.length - before, 4);
});

t.test('a filter that a route lists has to be there, and runs on no other route', async (t) => {
  const { write } = settingsFolder(t);
  const text =
    'gateway:\n  routes:\n    a:\n      mock: {}\n      filters: [Check]\n      args: { status: 418 }\n    b: { mock: {} }\n';
  await t.rejects(gatewayFrom(t, write('a.yml', text)), /a\.yml:5: Route a needs the filter Check/);
  const filters = [
    { name: 'Check', phase: 'pre', run: (context) => context.refuse(context.route.args.status, 'No.') },
  ];
  const { send } = await gatewayFrom(t, write('a.yml', text), { filters });
  t.strictSame([(await send('/a')).status, (await send('/b')).status], [418, 200]);
  const waived = await gatewayFrom(t, write('b.yml', `${text}  disabledFilters: [Check]\n`));
  t.equal((await waived.send('/a')).status, 200);
});
