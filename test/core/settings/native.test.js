// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the settings' own references
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import t from 'tap';
import { z } from 'zod';
import { describeOrigin, loadSettings, settingsLoader } from '#core/settings/load.js';
import { SETTINGS_SHAPE } from '#core/settings/native/shape.js';
import { jsonSchema } from '#core/settings/reference/json-schema.js';
import { referencePage } from '#core/settings/reference/page.js';
import { example } from '../../support/docs.js';
import { settingsFolder } from '../../support/settings.js';

const { path: folder, write, load, faults, reprinted } = settingsFolder(t);
const committed = (file) => readFileSync(new URL(`../../../${file}`, import.meta.url), 'utf8');
const lines = (...parts) => `${parts.join('\n')}\n`;

t.test('flags beat variables, which beat the file, and each value knows its origin', async (t) => {
  const file = lines(
    'gateway:',
    '  port: 1',
    '  prefix: /file',
    '  host: file',
    '  routes:',
    '    shop: { service: orders }',
    'services:',
    '  default: { timeout: 3s }',
  );
  const env = { WAYPOST_GATEWAY_PORT: '2', WAYPOST_GATEWAY_PREFIX: '/env' };
  const flags = { gateway: { port: '3', host: undefined } };
  const { settings, originOf, warnings } = await load('a.yml', file, { env, flags });
  t.has(settings.gateway, { port: 3, prefix: '/env', host: 'file' });
  t.strictSame(warnings, []);
  const origin = (...path) => describeOrigin(originOf(path)).replace(folder, '');
  t.equal(origin('gateway', 'port'), 'command line');
  t.equal(origin('gateway', 'prefix'), 'WAYPOST_GATEWAY_PREFIX');
  t.equal(origin('gateway', 'routes', 0, 'service'), '/a.yml:6');
  t.equal(origin('services', 'orders', 'timeout'), '/a.yml:8');
  t.equal(origin('gateway', 'stripPrefix'), 'default');
});

t.test('every variable in the manual sets the key it names', async (t) => {
  const rows = [...committed('docs/configuration.md').matchAll(/^\| `(WAYPOST_\w+)=(.+?)` +\| `(.+?)`/gm)];
  t.ok(rows.length >= 5);
  for (const [, name, value, key] of rows) {
    const { originOf, warnings } = await loadSettings({ env: { [name]: value } });
    t.strictSame([originOf(key.split('.')), warnings], [{ kind: 'environment', name }, []], name);
  }
});

t.test('a variable reaches into the routes and lists of the file', async (t) => {
  const file =
    'gateway.routes: { myShop: { rateLimit: [{ limit: 1 }, { limit: 2, by: user }] } }\ngateway.deny: 10.0.0.1';
  const env = {
    WAYPOST_GATEWAY_ROUTES_MY_SHOP_RATE_LIMIT_1_LIMIT: '20',
    WAYPOST_GATEWAY_ROUTES_NEW_ONE_SERVICE: 'x',
    WAYPOST_GATEWAY_DENY: '',
    WAYPOST_GATEWAY_HOST: '',
  };
  const { gateway } = (await load('a.yml', file, { env })).settings;
  t.has(gateway.routes, [
    { id: 'myShop', rateLimit: [{ limit: 1 }, { limit: 20, by: ['user'] }] },
    { id: 'new-one', service: 'x' },
  ]);
  t.strictSame([gateway.deny, gateway.host], [[], '127.0.0.1']);
});

t.test("unknown variables are named, and Kubernetes' own are passed over", async (t) => {
  const env = {
    WAYPOST_REGISTRY_PORT: 'tcp://10.0.0.1:8761',
    WAYPOST_REGISTRY_PORT_8761_TCP_ADDR: '10.0.0.1',
    WAYPOST_REGISTRY_SERVICE_HOST: '10.0.0.1',
    WAYPOST_GATEWAY_PROT: '1',
  };
  const { settings, warnings } = await loadSettings({ env });
  t.equal(settings.registry.port, 8761);
  t.strictSame(warnings, [
    'WAYPOST_GATEWAY_PROT: names no setting, and is ignored; did you mean WAYPOST_GATEWAY_PORT?',
  ]);
  await t.rejects(loadSettings({ env: { WAYPOST_GATEWAY_AUTH_JWT_JKWS: 'x' } }), /could leave traffic open/);
});

t.test('references read the environment, and printing keeps them', async (t) => {
  const file = lines(
    'gateway:',
    '  port: ${PORT:81}',
    '  admin: { token: "${WAYPOST_MINE}" }',
    '  mock: { body: "${name} $${HOME}" }',
  );
  const loaded = await load('a.yml', file, { env: { WAYPOST_MINE: 's3cret' } });
  t.has(loaded.settings.gateway, { port: 81, admin: { token: 's3cret' }, mock: { body: '${name} ${HOME}' } });
  t.strictSame(loaded.warnings, []);
  const again = await reprinted(loaded, { env: { PORT: '82', WAYPOST_MINE: 'other' } });
  t.has(again.settings.gateway, { port: 82, admin: { token: 'other' }, mock: { body: '${name} ${HOME}' } });
  t.strictSame(await faults('a.yml', file), [
    'a.yml:3: gateway.admin.token: the environment variable WAYPOST_MINE is not set',
  ]);
});

t.test('text stays as typed, paths start at the file, and routes keep their order', async (t) => {
  const file = lines(
    'x-base: &base { stripPrefix: false, timeout: 1s }',
    'gateway:',
    '  filters: ./filters',
    '  admin: { token: 007 }',
    '  routes: { b: { <<: *base, timeout: 2s }, 404: , constructor: {} }',
    'instance.metadata: { version: 1.10 }',
  );
  const { gateway, instance, registry } = (
    await load('a.yml', file, { env: { WAYPOST_REGISTRY_DATADIR: 'd' } })
  ).settings;
  t.strictSame([gateway.admin.token, instance.metadata], ['007', { version: '1.10' }]);
  t.strictSame([gateway.filters, registry.dataDir], [join(folder, 'filters'), resolve('d')]);
  t.has(gateway.routes, [
    { id: 'b', stripPrefix: false, timeout: 2000 },
    { id: '404' },
    { id: 'constructor' },
  ]);
});

t.test('the mistakes in the manual give the messages in the manual', async (t) => {
  const [file, messages] = [0, 1].map((at) => example('docs/configuration.md', 'Mistakes', at));
  t.strictSame(await faults('waypost.yml', file), messages.trim().split('\n'));
});

t.test('an error gives the line, the key and what was expected', async (t) => {
  const cases = [
    [
      'services:\n  Orders:\n    rule: round-robn',
      /^a.yml:3: services.Orders.rule: expected one of .*did you mean round-robin\?$/,
    ],
    [
      'gateway:\n  routes:\n    a:\n      rateLimit:\n        - window: 1s',
      /^a.yml:5: gateway.routes.a.rateLimit\[0\].limit: is missing; expected a whole/,
    ],
    [
      'gateway:\n  routes:\n    - id: a\n    - id: b\n      url: ftp://x',
      /^a.yml:5: gateway.routes.b.url: expected an http/,
    ],
    ['gateway:\n  routes: [{ id: a }, { id: a }]', /^a.yml:2: gateway.routes\[1\].id: "a" is given twice/],
    [
      'gateway:\n  port: [1]',
      /^a.yml:2: gateway.port: expected a whole number from 0 to 65535, found a list/,
    ],
    ['gateway:\n  deny: 10.0.0.1, nope', /^a.yml:2: gateway.deny\[1\]: expected an IP address/],
    ['gateway:\n  admin:\n    token:', /^a.yml:3: gateway.admin.token: has no value/],
    ['gatway:\n  auth: false\nlog: {}', /^a.yml:1: gatway: .*traffic open; did you mean gateway\?/],
    [
      'gateway:\n  auth:\n    jwt: { jwks: "http://a", audence: b }',
      /^a.yml:3: .*traffic open; did you mean audience\?/,
    ],
    ['services:\n  __proto__: { timeout: 1s }', /^a.yml:2: services.__proto__: cannot be used as a name/],
    ['gateway:\n  port: 1\n  port: 2', /^a.yml:3: port: is given twice, first on line 2/],
    ['gateway:\n\tport: 1', /^a.yml:2: .*indent with spaces/],
    ['gateway:\n  ignoredServices: *', /^a.yml:2: .*needs quotes/],
    ['gateway:\u00a0\n  port: 1', /^a.yml:1: .*no-break/],
    ['zuul:\n\u00a0\u00a0prefix: /a', /^a.yml:2: .*no-break/],
    ['gateway:\n  prefix: \u201c/a\u201d', /^a.yml:2: .*typographic quotes/],
    ['```yaml\ngateway: {}\n```', /^a.yml:1: .*remove the ```/],
    ['server.port=1', /^a.yml:1: .*must be named .properties/],
    [Buffer.from('instance:\n  zone: Zo\xeb', 'latin1'), /^a.yml:2: instance.zone: .*save the file as UTF-8/],
    [Buffer.from('PK\x03\x04\0\0'), /^a.yml: is not text/],
  ];
  for (const [file, message] of cases) t.match((await faults('a.yml', file))[0], message);
  await t.rejects(loadSettings({ file: join(folder, 'none.yml'), env: {} }), /none.yml: no such file$/);
  await t.rejects(loadSettings({ file: folder, env: {} }), /is a folder/);
});

t.test('no message shows a secret', async (t) => {
  const files = [
    'gateway.auth.jwt.secret: hunter2',
    'gateway.auth.apiKeys: hunter2',
    'gateway.admin: { token:hunter2 }',
    'gateway.admin.token: *hunter2',
    'gateway.admin.token: !hunter2',
    'gateway.admin.token: "hunter2',
    'gateway.admin.token: |hunter2',
    'gateway.admin.token: a: hunter2',
    'gateway.redis: hunter2',
    'gateway.port: 1 token=hunter2',
    'registry.url: user:hunter2@host',
    'registry.url: "ftp://user:a b hunter2@host"',
    'tracing.otlp: host/?key=hunter2',
  ];
  for (const file of files) t.notMatch((await faults('a.yml', file)).join('\n'), /hunter2/, file);
});

t.test('aliases and nesting are bounded', async (t) => {
  const levels = Array.from(
    { length: 9 },
    (_, at) => `x-${at + 1}: &a${at + 1} [${Array(9).fill(`*a${at}`)}]`,
  );
  t.match(await faults('a.yml', lines('x-0: &a0 [1]', ...levels)), [/over 1000000 values/]);
  t.match(await faults('a.yml', 'x-a: &a [*a]'), [/no earlier anchor/]);
  t.match(await faults('a.yml', `x-a: ${'['.repeat(200)}${']'.repeat(200)}`), [/nested more than 100 deep/]);
});

t.test('JSON may have comments and tabs', async (t) => {
  const file = '// ours\n{\n\t"$schema": "x",\n\t"gateway": {"port": "81",\n\t"prot": 1}\n}';
  const { settings, warnings } = await load('a.json', file);
  t.equal(settings.gateway.port, 81);
  t.match(warnings, [/^a.json:5: gateway.prot/]);
});

t.test('a file that has become empty does not replace running settings', async (t) => {
  const next = settingsLoader({ file: write('live.yml', 'gateway.port: 1'), env: {} });
  await next();
  write('live.yml', '');
  await t.rejects(next(), /has become empty/);
  write('live.yml', 'gateway.port: 2');
  t.equal((await next()).settings.gateway.port, 2);
  write('live.yml', '{}');
  t.equal((await next()).settings.gateway.port, 8080);
  t.strictSame((await load('a.yml', '')).warnings, ['a.yml: holds no settings']);
});

t.test('the reference page and the JSON Schema are those of the schema', async (t) => {
  t.ok(committed('docs/settings.md') === referencePage(), 'docs/settings.md is current: npm run reference');
  t.ok(
    committed('settings.schema.json') === jsonSchema(),
    'settings.schema.json is current: npm run reference',
  );
  const undescribed = (shape, path) =>
    shape.item
      ? undescribed(shape.item, path)
      : [...(shape.keys ?? [])].flatMap(([key, below]) => [
          ...(below.description ? [] : [`${path}${key}`]),
          ...undescribed(below, `${path}${key}.`),
        ]);
  t.strictSame(undescribed(SETTINGS_SHAPE, ''), []);
});

t.test('the JSON Schema takes each way of writing, and refuses slips', async (t) => {
  const schema = z.fromJSONSchema(JSON.parse(jsonSchema()));
  const route = { rateLimit: { limit: 1 }, split: { v2: 10 }, shadow: 'next', auth: false, deny: '10.0.0.1' };
  const accepts = (settings) => schema.safeParse(settings).success;
  t.ok(accepts({ gateway: { routes: { shop: route } }, services: { a: { timeout: '1s', rule: 'random' } } }));
  t.ok(accepts({ gateway: { routes: [{ id: 'shop', ...route }] } }));
  t.notOk(accepts({ gateway: { routes: { shop: { pth: '/' } } } }));
  t.notOk(accepts({ gateway: { rateLimit: { window: '1s' } } }));
  t.notOk(accepts({ services: { a: { rule: 'best' } } }));
});

t.test('a duration that looks like seconds, and a key one level too high, draw a warning', async (t) => {
  const file = [
    'gateway.rateLimit: { limit: 5, window: 60 }',
    'services.default: { timeout: 2000, connectTimeout: 50ms, retry: { backoff: 20, budget: 30% } }',
    'routes: { shop: {} }',
  ].join('\n');
  const { warnings, settings } = await load('slips.yml', file);
  t.match(warnings, [
    /slips.yml:1: .*window: is 60 milliseconds; write 60s/,
    /did you mean gateway.routes\?/,
  ]);
  t.equal(warnings.length, 2);
  t.equal(settings.services.default.retry.budget, 30);
});
