import Fastify from 'fastify';
import t from 'tap';
import { createClient, register } from 'waypost/client';
import waypost from 'waypost/fastify';
import { loadSettings } from '#core/settings/load.js';
import { OptionVariables } from '#core/settings/option-variables.js';
import { until } from '#harness/until.js';
import { testRegistry } from '../../support/discovery.js';
import { memoryLogger } from '../../support/log.js';
import { serviceLinks } from '../../support/service-links.js';

function filled(section, given, env) {
  const logger = memoryLogger();
  const options = new OptionVariables(logger, env)[section](given);
  return [options, ...logger.lines.map(({ message }) => message)];
}

/** Has these variables set until what `start` gives has resolved. */
function withEnv(env, start) {
  Object.assign(process.env, env);
  const restore = () => Object.keys(env).map((name) => delete process.env[name]);
  const started = start();
  if (typeof started.then === 'function') return started.then((value) => restore() && value);
  restore();
  return started;
}

t.test('a service with no options registers and calls as the variables say', async (t) => {
  const registry = await testRegistry(t, { access: { accounts: { all: { token: 's', admin: true } } } });
  const logger = memoryLogger();
  const env = {
    ...serviceLinks('waypost-registry', 8761),
    WAYPOST_REGISTRY_URL: registry.url,
    WAYPOST_REGISTRY_TOKEN: 's',
    WAYPOST_INSTANCE_SERVICE: 'orders',
    WAYPOST_INSTANCE_ZONE: 'a',
    WAYPOST_INSTANCE_METADATA_VERSION: '2',
  };
  const client = withEnv(env, () => createClient({ logger }));
  const registration = await withEnv(env, () => register({ port: 1, zone: 'b', logger }));
  const app = Fastify();
  await withEnv({ ...env, WAYPOST_INSTANCE_SERVICE: 'shop' }, () =>
    app.register(waypost, { logger }).ready(),
  );
  await app.listen({ host: '127.0.0.1', port: 0 });
  t.match(await client.instances('orders'), [{ port: 1, zone: 'b', metadata: { version: '2' } }]);
  t.has(await until(async () => (await client.instances('shop'))[0]), { zone: 'a' });
  t.notMatch(logger.text, /warn|error/);
  await Promise.all([registration.close(), app.close()]);
  await client.close();
  await t.rejects(register({ port: 1 }), /service: expected a name, here or as WAYPOST_INSTANCE_SERVICE/);
});

t.test('code wins, key by key', async (t) => {
  const env = {
    WAYPOST_REGISTRY_TOKEN: 'secret',
    WAYPOST_REGISTRY_SPREAD: 'true',
    WAYPOST_REGISTRY_REQUESTTIMEOUT: '1s',
    WAYPOST_REGISTRY_CACHE_FILE: ' ',
    WAYPOST_INSTANCE_RENEW_INTERVAL: 'never read',
    WAYPOST_INSTANCE_METADATA: '{"team":"a","tier":"gold"}',
    WAYPOST_INSTANCE_METADATA_BUILD_ID: '7',
  };
  t.strictSame(filled('registry', { url: 'http://a', spread: false }, env), [
    { url: 'http://a', spread: false, token: 'secret', requestTimeout: '1s' },
  ]);
  t.strictSame(filled('instance', { renewalInterval: '1s', metadata: { team: 'b' } }, env), [
    { renewalInterval: '1s', metadata: { team: 'b', tier: 'gold', 'build-id': '7' } },
  ]);
});

t.test('what was meant for another registry, service or collector is not used', async (t) => {
  const env = {
    WAYPOST_REGISTRY_URL: 'http://a:1,http://b:1',
    WAYPOST_REGISTRY_TOKEN: 'secret',
    WAYPOST_INSTANCE_SERVICE: 'reports',
    WAYPOST_INSTANCE_PORT: '8000',
    WAYPOST_INSTANCE_ZONE: 'a',
    WAYPOST_TRACING_OTLP: 'http://a:2',
    WAYPOST_TRACING_HEADERS_X_KEY: 'secret',
  };
  t.strictSame(filled('registry', 'http://c:1', env), [
    { url: 'http://c:1' },
    'WAYPOST_REGISTRY_TOKEN is ignored: the code names another registry than WAYPOST_REGISTRY_URL',
  ]);
  t.strictSame(filled('registry', ['http://b:1/'], env), [{ url: ['http://b:1/'], token: 'secret' }]);
  t.strictSame(filled('instance', { service: 'orders' }, env)[0], { service: 'orders', zone: 'a' });
  t.strictSame(filled('tracing', { zipkin: 'http://c:2' }, env)[0], { zipkin: 'http://c:2' });
  t.strictSame(filled('tracing', undefined, env), [{ otlp: 'http://a:2', headers: { 'x-key': 'secret' } }]);
});

t.test('a variable that cannot be used is named, and passed over', async (t) => {
  for (const [section, given, name, value, reason] of [
    ['registry', {}, 'WAYPOST_REGISTRY_URL', 'ann:secret@registry', 'expected an http:// or https:// URL'],
    ['registry', {}, 'WAYPOST_REGISTRY_URI', 'http://a', 'did you mean WAYPOST_REGISTRY_URL?'],
    ['instance', {}, 'WAYPOST_INSTANCE_PORT', 'secret', 'from 1 to 65535'],
    ['instance', {}, 'WAYPOST_INSTANCE_METADATA', '{secret', 'expected a JSON object'],
    ['instance', {}, 'WAYPOST_INSTANCE_COLOUR', 'secret', 'names no option'],
    ['instance', { renewInterval: '5s' }, 'WAYPOST_INSTANCE_LEASE', '2s', 'less than the lease'],
  ]) {
    const [options, warning, ...more] = filled(section, given, { [name]: value });
    t.strictSame([options, more], [given, []], name);
    t.ok(warning.startsWith(`${name} is ignored`) && warning.includes(reason), warning);
    t.notMatch(warning, 'secret');
  }
});

t.test('the registry’s own variables and Kubernetes’s links draw no word', async (t) => {
  const links = { ...serviceLinks('waypost-registry', 8761), ...serviceLinks('waypost-instance', 80) };
  const env = { ...links, WAYPOST_REGISTRY_HOST: '0.0.0.0', WAYPOST_REGISTRY_REDIS: 'redis://a' };
  t.strictSame([...filled('registry', {}, env), ...filled('instance', {}, env)], [{}, {}]);
  const { settings, warnings } = await loadSettings({ env: { ...links, WAYPOST_REGISTRY_PORT: '9000' } });
  t.strictSame([settings.registry.port, warnings], [9000, []], 'also where the pod sets the port itself');
});
