import t from 'tap';
import { printSettings } from '#core/settings/print.js';
import { explainOffline, requireListedFilters } from '#gateway/explain/offline.js';
import { reviewGateway } from '#gateway/explain/review.js';
import { example } from '../../../support/docs.js';
import { settingsFolder } from '../../../support/settings.js';

// test/interop/cloud-gateway.test.js compares what these files do with the real product.
const { load, faults, reprinted } = settingsFolder(t);
const PAGE = 'docs/migrating-from-spring-cloud-gateway.md';

/** A file with one route, whose further keys start on line 5. */
const withRoute = (...lines) =>
  [
    'spring.cloud.gateway.routes:',
    '- id: r',
    '  uri: lb://orders',
    '  predicates: [Path=/a/**]',
    ...lines.map((line) => `  ${line}`),
  ].join('\n');
const routeOf = async (...lines) => (await load('a.yml', withRoute(...lines))).settings.gateway.routes[0];

t.test('the guide’s two routes are one', async (t) => {
  const [spring, native] = [
    await load('a.yml', example(PAGE, 'An example')),
    await load('b.yml', example(PAGE, 'An example', 1)),
  ];
  t.strictSame(spring.settings.gateway.routes, native.settings.gateway.routes);
  t.strictSame(spring.warnings, []);
});

t.test('each form of the keys, with Spring’s defaults', async (t) => {
  for (const form of ['', 'server.webflux.', 'server.webmvc.', 'mvc.']) {
    const file = ['uri=lb://a', 'predicates[0]=Path=/a/**']
      .map((key) => `spring.cloud.gateway.${form}routes[0].${key}`)
      .join('\n');
    const { settings, warnings } = await load('a.properties', file);
    t.strictSame(
      settings.gateway.routes,
      [{ id: 'route-1', path: '/a/**', service: 'a', stripPrefix: false }],
      form,
    );
    t.hasStrict(settings.gateway, {
      ignoredServices: ['*'],
      retryable: false,
      addProxyHeaders: !form.startsWith('server'),
    });
    t.strictSame([settings.gateway.sensitiveHeaders, warnings], [[], []]);
    const off = await load(
      'a.properties',
      `${file}\nspring.cloud.gateway.enabled=false\nzuul.sensitiveHeaders=`,
    );
    t.strictSame([off.settings.gateway.routes, off.warnings], [[], []]);
  }
});

t.test('routes from variables, and a secret that stays out of the printed file', async (t) => {
  const env = {
    SPRING_CLOUD_GATEWAY_ROUTES_0_URI: 'https://orders.test/dropped',
    SPRING_CLOUD_GATEWAY_ROUTES_0_PREDICATES_0: 'Path=/x/**,/y/**',
  };
  t.hasStrict((await load('a.yml', withRoute(), { env })).settings.gateway.routes, [
    { url: 'https://orders.test', path: ['/x/**', '/y/**'] },
  ]);
  const options = { env: { TOKEN: 'hush' } };
  const loaded = await load(
    'a.yml',
    withRoute(`filters: ["SetRequestHeader=Authorization, Bearer $\{TOKEN}"]`),
    options,
  );
  t.notMatch(printSettings(loaded.written).yaml, 'hush');
  t.strictSame((await reprinted(loaded, options)).settings.gateway.routes[0].requestHeaders.set, {
    authorization: 'Bearer hush',
  });
});

t.test('what needs Java stops the start until it is supplied or waived', async (t) => {
  for (const [lines, name] of [
    [['filters: [TokenRelay=]'], 'TokenRelay'],
    [['filters: ["AddRequestHeader=X-A, #{@secrets.key}"]'], 'AddRequestHeader'],
    [
      ['filters: [{ name: RequestRateLimiter, args: { redis-rate-limiter.replenishRate: 5 } }]'],
      'KeyResolver',
    ],
    [['filters: [RequestRateLimiter]'], 'RequestRateLimiter'],
  ]) {
    const file = withRoute(...lines);
    await t.rejects(
      requireListedFilters(await load('a.yml', file)),
      new RegExp(`a.yml:5: Route r needs the filter ${name},`),
    );
    await t.resolves(
      requireListedFilters(await load('a.yml', `${file}\nwaypost.gateway.disabledFilters: ${name}`)),
    );
  }
  t.hasStrict(await routeOf('filters: ["Roles=admin, staff", { name: Audit, args: { level: high } }]'), {
    filters: ['Roles', 'Audit'],
    args: { Roles: ['admin', 'staff'], Audit: { level: 'high' } },
  });
  const predicate = await load('a.yml', withRoute().replace('Path=/a/**', 'Path=/a/**, Signed=yes'));
  await t.rejects(requireListedFilters(predicate), /a.yml:4: Route r needs the filter Signed/);
  const located = await load(
    'a.yml',
    'spring.cloud.gateway:\n  discovery.locator.enabled: true\n  default-filters: [TokenRelay]',
  );
  await t.rejects(requireListedFilters(located), /a.yml:3: Each automatic route needs the filter TokenRelay/);
});

t.test('a filter in Java that is named again keeps each use’s arguments', async (t) => {
  t.hasStrict(await routeOf('filters: [Roles=staff, Roles=admin, Roles=staff]'), {
    filters: ['Roles', 'Roles-2'],
    args: { Roles: ['staff'], 'Roles-2': ['admin'] },
  });
});

t.test('a stray key does not take a Zuul application’s automatic routes', async (t) => {
  const file = 'zuul.prefix: /api\nspring.cloud.gateway.httpclient.connect-timeout: 1000';
  const { gateway } = (await load('a.yml', file)).settings;
  t.strictSame([gateway.prefix, gateway.ignoredServices], ['/api', []]);
  t.equal((await load('a.yml', `${withRoute()}\nzuul.prefix: /api`)).settings.gateway.routes[0].id, 'r');
});

t.test('mistakes are named with their line', async (t) => {
  for (const [file, message] of [
    [withRoute('filters: [StripPrefix=one]'), /^a.yml:5: .*expected a whole number, found "one"/],
    [withRoute('filters: [SetStatus=NOPE]'), /^a.yml:5: .*expected a status/],
    [withRoute('filters: [AddRequestHeader=X-A]'), /^a.yml:5: .*needs a value for value/],
    [withRoute('filters: [{ StripPrefix: 1 }]'), /^a.yml:5: .*expected Name=values/],
    [withRoute().replace('lb://', 'grpc://'), /^a.yml:3: .*expected lb:/],
    [withRoute().replace('predicates', 'predicate'), /^a.yml:2: route r has no predicates/],
    [withRoute().replace('Path=/a/**', 'Path=/a, Path=/b'), /^a.yml:4: .*join the two/],
    [withRoute().replace('Path=/a/**', 'After=soon'), /^a.yml:4: .*expected a time/],
    [
      'spring.cloud.gateway:\n  default-filters: [TokenRelay]\n  server.webflux.default-filters: [SecureHeaders]',
      /^a.yml:2: .*also given under spring.cloud.gateway.server.webflux/,
    ],
  ]) {
    t.match((await faults('a.yml', file))[0], message);
  }
  const unknown = await load('a.yml', withRoute('filters: ["SetPath=/{id}"]'));
  t.throws(() => reviewGateway(unknown), /a.yml:5: \{id\}/);
  t.match((await load('a.yml', withRoute('filter: [StripPrefix=1]'))).warnings, [
    /^a.yml:5: .*is not a supported key/,
  ]);
  t.match((await load('a.yml', withRoute('filters: [StripPrefx=1]'))).warnings, [/^a.yml:5: .*StripPrefix/]);
});

t.test('CORS by pattern, and fixed instances', async (t) => {
  const file = `${withRoute()}
- { id: v1, uri: "lb://orders", predicates: [Path=/a-b/**] }
spring.cloud.gateway.globalcors.cors-configurations:
  "[/a/**]": { allowedOrigins: "https://a.test/" }
  "[/a-b/**]": { allowedOrigins: "https://b.test" }
  "[/ab/**]": { allowedOrigins: "https://c.test" }
spring.cloud.discovery.client.simple.instances.orders: [{ uri: "http://127.0.0.1:1" }]`;
  const { settings } = await load('a.yml', file);
  t.strictSame(
    settings.gateway.routes.map(({ cors }) => cors.origins),
    [['https://a.test'], ['https://b.test']],
  );
  t.strictSame(
    [settings.services.orders.servers, settings.registry.discover],
    [['http://127.0.0.1:1'], false],
  );
});

t.test('the locator’s expressions keep their own quotes in a .properties file', async (t) => {
  const file = [
    'enabled="true"',
    'filters[0].name=RewritePath',
    `filters[0].args[regexp]="'/' + serviceId + '/(?<rest>.*)'"`,
    "filters[0].args[replacement]='/api/$1'",
  ].map((line) => `spring.cloud.gateway.discovery.locator.${line}`);
  const probe = { method: 'GET', url: '/ORDERS/7', headers: {} };
  t.equal(
    (await explainOffline(await load('a.properties', file.join('\n')), ['orders'], probe)).path,
    '/api/7',
  );
});

t.test('the rewrites in the gateway’s manual', async (t) => {
  const explain = async (page, heading, url) =>
    explainOffline(await load('a.yml', example(`docs/${page}.md`, heading)), [], {
      method: 'GET',
      url,
      headers: {},
    });
  for (const [url, becomes] of [
    ['/people/7', '/users/7/profile'],
    ['/api/v1/reports/3', '/internal/reports/3'],
    ['/img/64x48/cat.png', '/resize/64/48/cat.png'],
    ['/find/tea?debug=1&page=2', '/search?page=2&q=tea'],
    ['/manual/a/b', 'https://docs.example.com/a/b'],
  ]) {
    const { redirect, path } = await explain('gateway', 'Rewrites and redirects', url);
    t.equal(redirect?.location ?? path, becomes);
  }
  t.equal((await explain('edge', 'Rewrites and guards', '/v1/admin/users')).status, 400);
  t.equal((await explain('edge', 'Rewrites and guards', '/status')).path, '/admin/status');
});
