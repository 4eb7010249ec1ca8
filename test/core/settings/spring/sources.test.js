// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are Spring's placeholders
import { basename } from 'node:path';
import t from 'tap';
import { describeOrigin, loadSettings, settingsLoader } from '#core/settings/load.js';
import { printSettings } from '#core/settings/print.js';
import { matchesProfiles } from '#core/settings/spring/sources/profiles.js';
import { startServer } from '../../../support/servers.js';
import { settingsFolder } from '../../../support/settings.js';

const { write, load, faults, reprinted } = settingsFolder(t);
const QUIET = 'zuul.sensitiveHeaders=\n';
const properties = (text, options) => load('a.properties', `${text}\n${QUIET}`, options);
const gateway = async (...args) => (await properties(...args)).settings.gateway;

t.test('the dialect is told from the keys, and failing that from the name', async (t) => {
  const cases = [
    ['a.yml', 'zuul.prefix: /a', 'spring'],
    ['a.yml', 'orders:\n  ribbon:\n    ReadTimeout: 1', 'spring'],
    ['a.yml', 'server.port: 1', 'spring'],
    ['a.yml', 'gateway: { title: ours }\nspring.application.name: a', 'spring'],
    ['a.yml', 'sidecar: { port: 1, health-uri: "http://127.0.0.1:1" }', 'spring'],
    ['a.yml', 'sidecar: { port: 1 }', 'native'],
    ['a.yml', 'services: { ribbon: {} }', 'native'],
    ['bootstrap-x.yml', '{}', 'spring'],
    ['bootstrap-x.yml', 'gateway: {}', 'native'],
    ['a.properties', '', 'spring'],
  ];
  for (const [name, text, dialect] of cases) t.equal((await load(name, text)).dialect, dialect, text);
});

t.test('.properties syntax', async (t) => {
  const text = [
    '! note',
    'zuul.prefix : /first',
    'zuul.prefix   "/a\\u0070i"  ',
    'zuul.ignoredHeaders[]=a,\\  ',
    '    b',
    'eureka.instance.metadata-map.[x.y]=kept\\ ',
    'eureka.instance.metadata-map.Old=Zo\xeb',
    `eureka.instance.metadata-map.new=${Buffer.from('Zoë').toString('latin1')}`,
  ].join('\r\n');
  const { settings } = await load('a.properties', Buffer.from(text, 'latin1'));
  t.has(settings.gateway, { prefix: '/api', ignoredHeaders: ['a', 'b'] });
  t.strictSame(settings.instance.metadata, { 'x.y': 'kept ', Old: 'Zoë', new: 'Zoë' });
  const damaged = Buffer.from('spring.application.name=Zo\xc3\xab\xff', 'latin1');
  t.match((await faults('a.properties', damaged))[0], /^a.properties:1: .*not UTF-8/);
  t.match(await faults('a.properties', 'a=1\nb=C:\\users'), [/^a.properties:2: expected four hex digits/]);
});

t.test('lists come whole from the strongest source, and have no gaps', async (t) => {
  const file = 'zuul.ignoredServices[1]=b\nzuul.ignored-services[0]= a ';
  t.strictSame((await gateway(file)).ignoredServices, ['a', 'b']);
  const loaded = await properties(file, { env: { ZUUL_IGNOREDSERVICES_0: 'c' } });
  t.strictSame([loaded.settings.gateway.ignoredServices, loaded.warnings], [['c'], []]);
  t.strictSame((await gateway('zuul.ignoredPatterns[0]=/{id:a{1,3}}')).ignoredPatterns, [
    '/{id:a{1,3}}',
    '/error',
  ]);
  t.match(
    (await faults('a.properties', 'zuul.ignoredServices[1]=b'))[0],
    /^a.properties:1: zuul.ignoredServices\[1\]: expected index 0/,
  );
});

t.test("Spring's variables beat the file, and find names they cannot spell", async (t) => {
  const file =
    'zuul.routes.user-service.path=/u/**\nzuul.routes.v1-1=/a/**\nzuul.routes.v11=/b/**\nserver.port=1';
  const env = {
    ZUUL_STRIP_PREFIX: 'off',
    ZUUL_ROUTES_USERSERVICE_STRIPPREFIX: 'false',
    ZUUL_ROUTES_EXTRA_SERVICE_ID: 'more',
    USERSERVICE_RIBBON_READTIMEOUT: '7',
    EUREKA_CLIENT_SERVICE_URL_DEFAULTZONE: 'http://127.0.0.1:1/eureka/',
    SPRING_APPLICATION_JSON: '{"server":{"port":3}}',
    SERVER_PORT: '2',
    ZUUL_PORT: 'tcp://10.0.0.1:80',
    ZUUL_SERVICE_HOST: '10.0.0.1',
    ZUUL_PREFX: '/a',
  };
  const { settings, warnings } = await properties(file, { env });
  t.has(settings.gateway, { port: 3, stripPrefix: false });
  t.strictSame(
    settings.gateway.routes.map(({ path, service, stripPrefix }) => [path, service, stripPrefix]),
    [
      ['/u/**', 'user-service', false],
      ['/extra/**', 'more', true],
      ['/a/**', 'v1-1', true],
      ['/b/**', 'v11', true],
    ],
  );
  t.equal(settings.services['user-service'].attemptTimeout, 7);
  t.strictSame(settings.registry.url, ['http://127.0.0.1:1/eureka/']);
  t.strictSame(warnings, ['ZUUL_PREFX: is not a supported key, and is ignored']);
  t.equal((await load('n.yml', 'gateway: {}', { env })).settings.gateway.port, 8080, 'but not a native file');
});

t.test('placeholders', async (t) => {
  const resolved = async (value, env = {}) => {
    const file = `eureka.instance.metadataMap.v=<${value}>\nmy.app-name=shop\nwhich=app-name\nempty=\nvia=\${my.app-name}`;
    return (await properties(file, { env })).settings.instance.metadata.v;
  };
  t.equal(await resolved('${my.appName}-${via}'), '<shop-shop>');
  t.equal(await resolved('${none:http://a:1}'), '<http://a:1>');
  t.equal(await resolved('${none:${also.none:${my.${which}}}}'), '<shop>');
  t.equal(await resolved('${empty:unused}'), '<>');
  t.equal(await resolved('${my.app-name} ${DB_HOST}', { MY_APPNAME: 'env', DB_HOST: 'db' }), '<env db>');
  t.equal(await resolved('${none} ${open'), '<${none} ${open>');
  t.match(await resolved('${random.value} ${random.int[5,6]}'), /^<[0-9a-f]{32} 5>$/);
  t.equal(await resolved('${random.uuid}'), await resolved('${random.uuid}'), 'a reload draws no new value');

  t.match((await properties('zuul.routes.a.serviceId=${none}')).warnings, [
    /^a.properties:1: .*\$\{none\} is not set/,
  ]);
  t.match(
    (await faults('a.properties', 'zuul.prefix=${a}\na=${b}\nb=${a}'))[0],
    /^a.properties:2: a: .*circle/,
  );
  const doubling = Array.from({ length: 40 }, (_, at) => `k${at}=\${k${at + 1}}\${k${at + 1}}`).join('\n');
  t.match((await faults('a.properties', `zuul.prefix=\${k0}\n${doubling}\nk40=x`))[0], /grows to over/);
  t.match((await faults('a.properties', 'zuul.prefix={cipher}abc'))[0], /zuul.prefix: is encrypted/);
  t.match(
    (await faults('a.properties', 'spring.security.user.password=${PW}', { role: 'registry' }))[0],
    /\$\{PW\} is not set$/,
  );
});

t.test("printing leaves the environment's secrets there, and each process's own values out", async (t) => {
  const file = [
    'server.port=${PORT:81}',
    'eureka.client.serviceUrl.defaultZone=http://u:${PW}@127.0.0.1:1/eureka/',
    'eureka.instance.instanceId=${random.value}',
  ].join('\n');
  const loaded = await properties(file, { env: { PW: 'hunter2' } });
  const { yaml, secrets } = printSettings(loaded.written);
  t.notMatch(yaml, /hunter2/);
  t.strictSame(secrets, []);
  const { settings } = await reprinted(loaded, { env: { PW: 'new', PORT: '82' } });
  t.strictSame(
    [settings.gateway.port, settings.registry.url, settings.instance.id],
    [82, ['http://u:new@127.0.0.1:1/eureka/'], undefined],
  );
  t.strictSame(printSettings((await properties(`${file}\nPW=x`)).written).secrets, ['registry.url[0]']);
});

t.test('profile expressions', async (t) => {
  const cases = { a: true, '!a': false, 'a & b': true, 'a & c': false, 'c | b': true, '!(c | d) & a': true };
  for (const [text, holds] of Object.entries(cases)) t.equal(matchesProfiles(text, ['a', 'b']), holds, text);
  for (const text of ['a & b | c', '(a', 'a b', '&', ''])
    t.equal(matchesProfiles(text, ['a']), undefined, text);
});

t.test('profile documents and files beat plain ones, and later profiles win', async (t) => {
  const file = [
    'spring.profiles: b\nserver.port: 2\nzuul.routes.late: /late/**',
    'spring.profiles.active: a\nserver.port: 1\nzuul.routes.early: /early/**\nversion: @project.version@',
    'spring.config.activate.on-profile: a, x\nserver.port: 3',
    'spring.profiles: "!a"\nzuul.prefix: /not-a',
    'spring.profiles: c\nspring.profiles.include: d',
  ].join('\n---\n');
  write('p-d.yml', 'server.port: 4');
  const under = (options) => load('p.yml', file, options);
  t.has((await under()).settings.gateway, { port: 3, prefix: '' });
  t.equal((await under({ profiles: 'b,a' })).settings.gateway.port, 3);
  const { gateway } = (await under({ env: { SPRING_PROFILES_ACTIVE: 'x,b' } })).settings;
  t.has(gateway, { port: 2, prefix: '/not-a', routes: [{ id: 'late' }, { id: 'early' }] });
  const included = await under({ profiles: 'c' });
  t.strictSame(
    [included.settings.gateway.port, included.files.map((path) => basename(path))],
    [4, ['p.yml', 'p-d.yml']],
  );
  t.match(
    (await under({ profiles: 'prdo' })).warnings.at(-1),
    /--profile: no document or file is for the profile prdo/,
  );
});

t.test('application, bootstrap and imported files are read together', async (t) => {
  const { write, load, faults } = settingsFolder(t);
  write('bootstrap.yml', 'spring.application.name: edge\nserver.port: 1\nzuul.prefix: /bootstrap');
  write('application.properties', 'server.port=3');
  write('more.yml', 'zuul.retryable: true\nspring.config.import: application.yml');
  const file =
    'server.port: 2\nzuul.prefix: /yml\nspring.config.import: classpath:/more.yml, optional:file:none.yml';
  const { settings } = await load('application.yml', file);
  t.has(settings, { instance: { service: 'edge' }, gateway: { port: 3, prefix: '/yml', retryable: true } });
  t.match((await faults('application.yml', 'spring.config.import: vault://x'))[0], /vault: cannot be read/);
});

t.test('a Config server is a source', async (t) => {
  const asked = [];
  let sources = [
    { 'zuul.routes.a': '/a/**', 'server.port': 5 },
    { 'server.port': 6, 'zuul.prefix': '/${spring.application.name}' },
  ];
  const server = await startServer(t, ({ url, headers }, response) => {
    asked.push([url, headers.authorization]);
    if (sources === undefined) return response.writeHead(500).end('hunter2');
    const propertySources = sources.map((source, at) => ({ name: `git-${at}`, source }));
    response.end(JSON.stringify({ name: 'edge', propertySources }));
  });
  const local = `spring.application.name=edge\nserver.port=1\nspring.cloud.config.label=release/1\n${QUIET}`;
  const byUri = `${local}spring.cloud.config.uri=http://u:hunter2@${server.address}/`;
  const byImport = `${local}spring.config.import=configserver:${server.url}`;
  const env = { SERVER_PORT: '2' };

  const loaded = await load('c.properties', byUri, { env, profiles: 'x,y' });
  t.strictSame(asked, [['/edge/x,y/release(_)1', `Basic ${btoa('u:hunter2')}`]]);
  t.has(loaded.settings.gateway, { port: 5, prefix: '/edge', routes: [{ path: '/a/**' }] });
  t.equal(describeOrigin(loaded.originOf(['gateway', 'prefix'])), 'config server (git-1)');
  t.equal(
    (await load('c.properties', byImport, { env })).settings.gateway.port,
    2,
    'an import yields to the environment',
  );
  const direct = await loadSettings({
    file: `${server.url}/edge/default`,
    env: { SPRING_APPLICATION_NAME: 'e' },
  });
  t.has(direct.settings.gateway, { port: 5, prefix: '/e' });

  const next = settingsLoader({ file: write('live.properties', byUri), env: {} });
  await next();
  sources = undefined;
  await t.rejects(
    next(),
    /no settings from the Config server: .* answered 500/,
    'a reload keeps what it had',
  );
  const alone = await load('c.properties', byUri);
  t.equal(alone.settings.gateway.port, 1);
  t.match(alone.warnings, [/^c.properties:5: spring.cloud.config.uri: going on with the local settings/]);
  t.notMatch(alone.warnings[0], /hunter2/);
  t.match((await faults('c.properties', byImport))[0], /answered 500/);
  t.match((await faults('c.properties', `${byUri}\nspring.cloud.config.fail-fast=true`))[0], /answered 500/);
});

t.test('a Config server’s ways, as a real one shows them', async (t) => {
  const name = "file:///srv/repo/Config resource 'file [/srv/repo/edge.yml' via location '' (document #1)";
  let source = { 'zuul.prefix': '/a' };
  const server = await startServer(t, ({ url, headers }, response) => {
    if (url.endsWith('/gone') || headers['x-team'] !== 'edge') return response.writeHead(404).end();
    response.end(JSON.stringify({ propertySources: url.startsWith('/edge/') ? [{ name, source }] : [] }));
  });
  const closed = await startServer(t, (_request, response) => response.writeHead(503).end());
  const local = (...lines) =>
    [`spring.config.import[0]=configserver:${closed.url},${server.url}`, QUIET]
      .concat('spring.cloud.config.headers.X-Team=edge', 'spring.application.name=edge', lines)
      .join('\n');
  const fault = async (text, options) => (await faults('c.properties', text, options))[0];

  const { originOf, warnings } = await load('c.properties', local('spring.cloud.config.label=gone,main'));
  t.equal(describeOrigin(originOf(['gateway', 'prefix'])), 'config server (edge.yml, document #1)');
  t.strictSame(warnings, []);
  t.match(await fault(local('spring.cloud.config.label=gone')), /404, as it does for an unknown label/);
  t.match(await fault(local('spring.config.import[1]=configserver:')), /expected one Config server/);
  t.match(await fault(`spring.config.import=optional:configserver:${server.url}?fail-fast=true`), /404/);
  t.match((await load('c.properties', local('spring.cloud.config.name=typo'))).warnings, [
    /has no settings for/,
  ]);

  source = { 'spring.profiles.include': 'extra' };
  t.match((await load('c.properties', local())).warnings, [/add extra to the local profiles/]);
  source = { 'invalid.spring.security.user.password': '<n/a>' };
  t.match(await fault(local(), { role: 'registry' }), /: spring.security.user.password: is encrypted/);
});
