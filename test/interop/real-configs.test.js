import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { loadSettings } from '#core/settings/load.js';
import { settingsFolder } from '../support/settings.js';

// Files of real applications. They name real hosts, so they are parsed and nothing is started.
const FOLDER = fileURLToPath(new URL('../../../shared/reference/real-configs/', import.meta.url));
const { reprinted } = settingsFolder(t);
const seen = new Set();

async function load(t, name, profiles) {
  seen.add(name);
  const loaded = await loadSettings({ file: FOLDER + name, env: {}, profiles, inspect: true });
  // A printed file leaves out what each process draws for itself.
  const shared = ({
    instance: {
      id: _id,
      metadata: { instanceId: _drawn, ...metadata },
      ...instance
    },
    ...rest
  }) => ({ ...rest, instance, metadata });
  const native = await reprinted(loaded);
  t.strictSame([native.dialect, native.warnings], ['native', []]);
  t.strictSame(shared(native.settings), shared(loaded.settings), 'the printed file means the same');
  t.notMatch(loaded.warnings.join('\n'), /not a supported key/, 'no key is unknown');
  return { ...loaded.settings, warnings: loaded.warnings.join('\n') };
}

t.test('piggymetrics.yml', async (t) => {
  const { gateway, services, warnings } = await load(t, t.name);
  t.has(gateway, { port: 4000, ignoredServices: ['*'] });
  t.strictSame(
    gateway.routes.map(({ path, url, service, stripPrefix, sensitiveHeaders }) => [
      path,
      url ?? service,
      stripPrefix,
      sensitiveHeaders,
    ]),
    [
      ['/uaa/**', 'http://auth-service:5000', false, []],
      ['/accounts/**', 'account-service', false, []],
      ['/statistics/**', 'statistics-service', false, []],
      ['/notifications/**', 'notification-service', false, []],
    ],
  );
  t.has(services.default, { timeout: 20_000, connectTimeout: 20_000, attemptTimeout: 20_000 });
  t.has(services['http://auth-service:5000'], { connectTimeout: 20_000, attemptTimeout: 20_000 });
  t.match(warnings, /piggymetrics.yml:7: .*shorter than the 80000 ms/);
});

t.test('upload-flat-keys.yml', async (t) => {
  const { gateway, services, instance, registry } = await load(t, t.name);
  t.strictSame([gateway.port, gateway.routes, instance.service], [8040, [], 'microservice-gateway-zuul']);
  t.strictSame(registry.url, ['http://localhost:8761/eureka/']);
  t.has(services.default, { timeout: 60_000, connectTimeout: 3000, attemptTimeout: 60_000 });
});

t.test('registry-peers.yml', async (t) => {
  t.has((await load(t, t.name, 'peer1')).registry, { port: 8761, peers: ['http://peer2:8762/eureka/'] });
  t.has((await load(t, t.name, 'peer2')).registry, { port: 8762, peers: ['http://peer1:8761/eureka/'] });
  t.strictSame((await load(t, t.name)).registry.peers, []);
});

t.test('edge-profiles.yml', async (t) => {
  const { gateway, registry, instance, blockedBy } = await load(t, t.name);
  t.has(gateway, {
    port: 8765,
    prefix: '/api',
    routes: [{ id: 'product', path: '/product/**', service: 'productapi' }],
  });
  t.strictSame([registry.pollInterval, instance.renewInterval], [5000, 3000]);
  t.match(instance.metadata.instanceId, /:[0-9a-f]{32}$/);
  t.match(blockedBy, [/:4: server.ssl.key-store: a JKS/, /:14: spring.oauth2.resource.userInfoUri/]);
  await t.rejects(loadSettings({ file: FOLDER + t.name, env: {}, role: 'gateway' }), /No server starts/);
  t.strictSame((await load(t, t.name, 'docker')).registry.url, ['http://discovery:8761/eureka/']);
  t.has((await load(t, t.name, 'cloud')).instance, { host: 'localhost', port: 80 });
});

t.test('jhipster.yml', async (t) => {
  const { gateway, services, instance, warnings } = await load(t, t.name);
  t.strictSame([gateway.prefix, gateway.sensitiveHeaders], ['/services', ['cookie', 'set-cookie']]);
  t.has(services.default, { timeout: 10_000, bulkhead: { maxConcurrent: 500 } });
  t.has(instance, { service: 'jhipstersamplegateway', zone: 'primary', lease: 10_000, renewInterval: 5000 });
  t.match(instance.id, /^jhipstersamplegateway:[0-9a-f]{32}$/);
  t.strictSame(Object.keys(instance.metadata), ['zone', 'profile']);
  t.notMatch(warnings, /: (management|spring|server|info|jhipster)\./);
});

t.test('retry-crlf.properties', async (t) => {
  const { gateway, services, registry, instance } = await load(t, t.name);
  t.has(gateway, {
    port: 2103,
    retryable: true,
    debug: { enabled: true, parameter: 'zdebug', always: false },
  });
  t.has(gateway.routes, [
    { url: 'http://legacy.example' },
    { service: 'hystrix-feign-demo' },
    { forward: '/local' },
  ]);
  t.has(services.default, {
    timeout: 16_000,
    retry: { attempts: 3, sameInstance: 1, methods: ['*'], statuses: [500, 404, 502] },
  });
  t.strictSame(registry.url, ['http://user:dummy@localhost:8761/eureka/']);
  t.match(instance.id, /^zuul-demo:[\d.]+:2103$/);
});

t.test('every file is covered', async (t) => {
  t.strictSame(
    [...seen].sort(),
    readdirSync(FOLDER)
      .filter((name) => !name.endsWith('.md'))
      .sort(),
  );
});
