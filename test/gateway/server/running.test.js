import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { register } from 'waypost/client';
import { startGateway } from 'waypost/gateway';
import { startRegistry } from 'waypost/registry';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, gatewayFrom, send, startHeld } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

/** Moves time until a check holds, so that files are polled without waiting. */
const ticking = (clock, check) =>
  until(() => {
    clock.advance(250);
    return check();
  });
const admin = ({ adminUrl }, path, init) => send(adminUrl, path, init);
const POST = { method: 'POST' };

t.test(
  'a service has its route from the moment it registers, and the gateway registers itself',
  async (t) => {
    const logger = memoryLogger();
    const registry = await startRegistry({ port: 0, logger });
    const echo = await startEcho(t);
    const gateway = await gatewayFor(t, {}, { registry: registry.url, instance: { service: 'door' } });
    const doors = async () => (await fetch(`${registry.url}/v1/services/door`)).text();
    t.match(await doors(), `"port":${gateway.port}`);
    t.equal((await gateway.send('/orders/1')).status, 404);

    const registration = await register({
      registry: registry.url,
      service: 'Orders',
      port: echo.port,
      logger,
    });
    await until(async () => (await gateway.send('/orders/1')).json.url === '/1');
    t.strictSame((await admin(gateway, '/routes')).json, { '/orders/**': 'orders' });
    t.hasStrict((await admin(gateway, '/health')).json, { status: 'UP', discovery: { status: 'UP' } });
    await registration.close();
    t.equal((await gateway.send('/orders/1')).status, 503);

    await gateway.close();
    t.notMatch(await doors(), `"port":${gateway.port}`);
    await registry.close();
  },
);

t.test('without its registry, the gateway serves fixed routes and says that discovery is down', async (t) => {
  const gateway = await gatewayFor(
    t,
    { api: await startEcho(t) },
    { registry: `http://127.0.0.1:${await freePort()}` },
  );
  t.equal((await gateway.send('/api')).status, 200);
  t.hasStrict(await admin(gateway, '/actuator/health'), {
    status: 200,
    json: { discovery: { status: 'DOWN' } },
  });
});

t.test('healthPath with ?discovery waits for the first list, and then outlasts the registry', async (t) => {
  const port = await freePort();
  const gateway = await gatewayFor(t, {}, { registry: `http://127.0.0.1:${port}`, healthPath: '/up' });
  for (const path of ['/up?discovery', '/up?from=balancer&discovery=1'])
    t.hasStrict(await gateway.send(path), { status: 503, json: { status: 'STARTING' } }, path);
  for (const path of ['/up', '/up?from=discovery']) t.equal((await gateway.send(path)).status, 200, path);

  const registry = await startRegistry({ port, logger: memoryLogger() });
  await until(async () => (await gateway.send('/up?discovery')).status === 200);
  await registry.close();
  await until(async () => (await admin(gateway, '/health')).json.discovery.status === 'DOWN');
  t.equal((await gateway.send('/up?discovery')).status, 200);

  const withoutDiscovery = await gatewayFor(t, {}, { healthPath: '/up' });
  t.equal((await withoutDiscovery.send('/up?discovery')).status, 200);
});

t.test('a reload retargets and removes routes while running requests finish', async (t) => {
  const clock = new ManualClock();
  const [held, echo] = [await startHeld(t), await startEcho(t)];
  const file = join(t.testdir(), 'waypost.json');
  const write = (gateway) => {
    writeFileSync(`${file}.new`, JSON.stringify({ gateway }));
    renameSync(`${file}.new`, file);
  };
  write({ routes: { shop: { url: held.url }, old: { url: echo.url } } });
  const gateway = await gatewayFrom(t, file, { clock });
  const running = gateway.send('/shop');
  const unanswered = await held.next();

  write({ routes: { shop: { url: echo.url } }, limits: { headerSize: '8kb' } });
  const changed = ['gateway.routes.shop.url', 'gateway.routes.old', 'gateway.limits.headerSize'];
  t.strictSame((await admin(gateway, '/actuator/refresh', POST)).json, changed);
  t.strictSame([(await gateway.send('/shop')).status, (await gateway.send('/old')).status], [200, 404]);
  t.equal((unanswered.end('finished') && (await running)).text, 'finished');
  t.match(gateway.logger.text, 'take effect at the next start: gateway.limits.headerSize');

  for (const [routes, reason] of [
    [{ shop: { timeout: 'soon' } }, /waypost.json:1.*expected a duration/],
    [{ shop: { path: '/{' } }, /brace/],
  ]) {
    write({ routes });
    t.match((await admin(gateway, '/refresh', POST)).json, { status: 400, message: reason });
    t.equal((await gateway.send('/shop')).status, 200, 'an invalid file leaves the old table active');
  }

  write({ routes: { wide: { path: '/x/**', url: echo.url }, narrow: { path: '/x/y/**', url: held.url } } });
  await ticking(clock, async () => (await gateway.send('/x/y/1')).json.url === '/y/1');
  t.match(
    gateway.logger.text,
    /waypost.json:1: Route narrow can never match/,
    'a change of the file is enough',
  );
});

t.test('a Spring file: file order, the default sensitive headers, and misspelt keys', async (t) => {
  const echo = await startEcho(t);
  const wide = ['9.path=/store/**', `9.url=${echo.url}/wide`];
  const narrow = ['1.path=/store/reviews/**', `1.url=${echo.url}/narrow`];
  for (const [name, separator] of [
    ['application.properties', '='],
    ['application.yml', ': '],
  ]) {
    const file = join(t.testdir(), name);
    const write = (routes, ...more) => {
      const lines = [...routes.map((line) => `zuul.routes.${line}`), ...more, 'spring.jpa.show-sql=true'];
      writeFileSync(file, lines.join('\n').replaceAll('=', separator));
    };
    write([...wide, ...narrow], 'zuul.ignored-servces=audit');
    const gateway = await gatewayFrom(t, file);
    const seen = async () => {
      const { url, headers } = (await gateway.send('/store/reviews/4', { headers: { cookie: 'a=1' } })).json;
      return [url, headers.cookie];
    };
    t.strictSame(await seen(), ['/wide/reviews/4', undefined], name);
    for (const warning of [
      /ignored-servces.*ignored-?services/i,
      /Cookie, Set-Cookie and Authorization/i,
      /Route 1 can never match/,
    ]) {
      t.match(gateway.logger.text, warning);
    }
    t.notMatch(gateway.logger.text, 'jpa');

    write([...narrow, ...wide], 'zuul.sensitive-headers=');
    await gateway.reload();
    t.strictSame(await seen(), ['/narrow/4', 'a=1']);
    await gateway.close();
  }
});

t.test('a folder of filters reloads, and a broken file keeps its last good version', async (t) => {
  const clock = new ManualClock();
  const folder = t.testdir({ '_shared.js': 'throw new Error("not a filter")', 'notes.txt': '' });
  const stamp = (name, value) =>
    `{ name: '${name}', phase: 'post', run: (c) => c.response.headers.append('x-ran', '${value}') }`;
  const write = (name, text) => writeFileSync(join(folder, name), text);
  write('a.js', `export default ${stamp('a', 'a1')}`);
  write('b.cjs', `module.exports = [${stamp('b', 'b1')}]`);
  const gateway = await gatewayFor(t, {}, { clock, filters: folder, routes: { ping: { mock: {} } } });
  const ran = async () => (await gateway.send('/ping')).headers['x-ran'];
  const becomes = (expected) => ticking(clock, async () => (await ran()) === expected);
  t.equal(await ran(), 'a1, b1');

  write('a.js', `export default ${stamp('a', 'a2')}`);
  write('b.cjs', `module.exports = ${stamp('b', 'b2')}`);
  mkdirSync(join(folder, 'post'));
  write('post/c.ts', `const filter: object = ${stamp('c', 'c1')}; export default filter;`);
  await becomes('a2, b2, c1');

  write('a.js', 'export default {');
  write('b.cjs', 'module.exports = { name: "b", phase: "after", run() {} }');
  write('post/c.ts', `export default ${stamp('c', 'c2')} as const;`);
  await becomes('a2, b2, c2');
  t.match(gateway.logger.text, /a\.js cannot be loaded/);
  t.match(gateway.logger.text, /b\.cjs: phase: expected one of/);
  await t.rejects(
    gatewayFor(t, {}, { filters: folder }),
    { code: 'WAYPOST_SETTINGS' },
    'with no good version, it stops the start',
  );

  rmSync(join(folder, 'a.js'));
  await becomes('b2, c2');
});

t.test('a route source is asked on its interval and on demand, and its last good routes stay', async (t) => {
  const clock = new ManualClock();
  const source = {
    rows: [
      { id: 'db', mock: { body: 'one' } },
      { id: 'late', path: '/file/**', mock: { body: 'too late' } },
    ],
    interval: '1m',
    routes: () => source.rows ?? Promise.reject(new Error('the database is down')),
    watch: (changed) => Object.assign(source, { changed }),
    close: () => Object.assign(source, { closed: true }),
  };
  const gateway = await gatewayFor(
    t,
    {},
    { clock, routeSource: source, routes: { file: { mock: { body: 'configured' } } } },
  );
  const text = async (path = '/db') => (await gateway.send(path)).text;
  t.strictSame([await text(), await text('/file')], ['one', 'configured']);
  t.equal((await admin(gateway, '/explain?path=/db')).json.origin, 'route source');

  for (const [body, prompt] of [
    ['two', () => clock.advance(60_000)],
    ['three', source.changed],
  ]) {
    source.rows = [{ id: 'db', mock: { body } }];
    prompt();
    await until(async () => (await text()) === body);
  }
  for (const [rows, reason] of [
    [[{ id: 'db', url: 'nonsense' }], /0.url: expected an http/],
    [undefined, /the database is down/],
  ]) {
    source.rows = rows;
    t.strictSame(await gateway.reload(), []);
    t.match([await text(), gateway.logger.lines.at(-1).message], ['three', reason]);
  }
  await gateway.close();
  t.ok(source.closed);
  t.equal(clock.pendingTimers, 0);
  await t.rejects(
    gatewayFor(t, {}, { routeSource: source }),
    /The route source failed: the database is down/,
  );
});

t.test('the admin listener lists routes and filters in Zuul’s formats', async (t) => {
  const gateway = await gatewayFor(
    t,
    { users: { address: '127.0.0.1:1' } },
    {
      prefix: '/api',
      routes: {
        site: { path: '/**', url: 'http://127.0.0.1:1/www' },
        post: { path: '/pay/**', methods: 'POST', forward: '/local' },
        pay: { service: 'billing', sensitiveHeaders: 'Cookie', retryable: false },
      },
      filters: [{ name: 'audit', phase: 'post', order: 5, run() {} }],
      disabledFilters: 'audit',
    },
  );
  const routes = [
    ['/api/pay/**', 'forward:/local'],
    ['/api/pay/** (pay)', 'billing'],
    ['/api/users/**', 'users'],
    ['/api/**', 'http://127.0.0.1:1/www'],
  ];
  t.strictSame(Object.entries((await admin(gateway, '/routes')).json), routes);
  const withEmptyJson = { ...POST, headers: { 'content-type': 'application/json' } };
  t.strictSame(Object.entries((await admin(gateway, '/actuator/routes', withEmptyJson)).json), routes);
  t.strictSame((await admin(gateway, '/actuator/routes/details')).json['/api/pay/** (pay)'], {
    id: 'pay',
    fullPath: '/api/pay/**',
    location: 'billing',
    path: '/**',
    prefix: '/api/pay',
    retryable: false,
    sensitiveHeaders: ['cookie'],
    customSensitiveHeaders: true,
    prefixStripped: true,
  });
  t.strictSame((await admin(gateway, '/filters')).json.post, [
    { class: 'audit', order: 5, disabled: true, static: true },
  ]);
  t.hasStrict((await admin(gateway, '/explain?method=PUT&path=/api/pay/1')).json, {
    route: 'pay',
    path: '/1',
    skipped: [{ reason: 'the method is not POST' }],
  });
  t.equal((await gateway.send('/routes')).status, 404, 'none of it is on the public listener');
});

t.test('the admin token', async (t) => {
  const guarded = await gatewayFor(t, {}, { admin: { token: 'sesame' } });
  const status = async (gateway, path, headers) => (await admin(gateway, path, { headers })).status;
  for (const path of ['/routes', '/actuator/filters', '/metrics', '/unknown']) {
    t.strictSame(
      [await status(guarded, path), await status(guarded, path, { authorization: 'Bearer sesam' })],
      [401, 401],
      path,
    );
  }
  t.hasStrict(await admin(guarded, '/refresh', POST), {
    status: 401,
    headers: { 'www-authenticate': 'Bearer' },
  });
  t.equal(await status(guarded, '/routes', { authorization: 'Bearer sesame' }), 200);
  t.equal(await status(guarded, '/health'), 200);
  t.equal(await status(await gatewayFor(t, {}), '/routes', { host: 'rebound.example.com' }), 403);
  await t.rejects(gatewayFor(t, {}, { admin: { host: '0.0.0.0' } }), /gateway.admin.token: expected a token/);
});

t.test('a taken admin port gives one line and leaves nothing listening', async (t) => {
  const [taken, port] = [await startEcho(t), await freePort()];
  const options = { port, admin: { port: taken.port }, registry: { discover: false } };
  await t.rejects(startGateway(options), /admin listener cannot listen on .*already in use/);
  await t.rejects(send(`http://127.0.0.1:${port}`, '/'), { code: 'ECONNREFUSED' });
});

t.test('on stopping, health turns unready, running requests finish, and stragglers are cut', async (t) => {
  const clock = new ManualClock();
  const held = await startHeld(t);
  const options = { clock, shutdown: { delay: '5s', timeout: '30s' }, services: { api: { timeout: '1h' } } };
  const gateway = await gatewayFor(t, { api: held }, options);
  const silent = connect(gateway.port, '127.0.0.1');
  const straggler = gateway.send('/api').catch((error) => error.code);
  await held.next();

  const closed = gateway.close();
  t.equal((await admin(gateway, '/health')).status, 503);
  const running = gateway.send('/api', { agent: new Agent({ keepAlive: true }) });
  const unanswered = await held.next();
  clock.advance(5000);
  await once(silent.resume(), 'close');
  await t.rejects(gateway.send('/api'), { code: 'ECONNREFUSED' });
  unanswered.end('finished');
  t.hasStrict(await running, { text: 'finished', headers: { connection: 'close' } });

  clock.advance(30_000);
  t.equal(await straggler, 'ECONNRESET');
  await closed;
  t.equal(clock.pendingTimers, 0);
});

t.test('with a Spring file, an instance that answers only a retryable status fails no call', async (t) => {
  const failing = await startServer(t, (_request, response) => response.writeHead(503).end());
  const file = [
    'zuul.routes.orders.retryable=true',
    'ribbon.eureka.enabled=false',
    'ribbon.retryableStatusCodes=503',
    'ribbon.ReadTimeout=20000',
    `orders.ribbon.listOfServers=${failing.address},${(await startEcho(t)).address}`,
  ].join('\n');
  const gateway = await gatewayFrom(t, join(t.testdir({ 'zuul.properties': file }), 'zuul.properties'));
  const statuses = new Set();
  for (let call = 0; call < 60; call++) statuses.add((await gateway.send('/orders/1')).status);
  t.strictSame([...statuses], [200]);
});
