import { readFileSync } from 'node:fs';
import t from 'tap';
import { register } from 'waypost/client';
import { startRegistry } from 'waypost/registry';
import { stringify } from 'yaml';
import { settingsLoader } from '#core/settings/load.js';
import { explainOffline } from '#gateway/explain/offline.js';
import { launchGateway } from '#gateway/server/gateway.js';
import { waypost } from '#harness/processes.js';
import { send } from '../support/gateway.js';
import { memoryLogger } from '../support/log.js';
import { startEcho } from '../support/servers.js';
import { settingsFolder } from '../support/settings.js';

// What Zuul does with each request: flat Spring keys, the registered services, and the expected target.
const CASES = JSON.parse(
  readFileSync(new URL('../../../shared/reference/route-cases.json', import.meta.url), 'utf8'),
);

function nested(pairs) {
  const root = new Map();
  for (const [key, value] of pairs) {
    const [, dotted, index] = /^(.*?)(?:\[(\d+)\])?$/.exec(key);
    const steps = dotted.split('.');
    const last = steps.pop();
    const parent = steps.reduce((map, step) => map.get(step) ?? map.set(step, new Map()).get(step), root);
    parent.set(last, index === undefined ? value : [...(parent.get(last) ?? []), value]);
  }
  return stringify(root);
}

const FORMATS = {
  'application.yml': nested,
  'application.properties': (pairs) => pairs.map(([key, value]) => `${key}=${value}\n`).join(''),
};

t.setTimeout(180_000);
const logger = memoryLogger();
const fixed = await startEcho(t, 'STATIC');

function fileFor(t, name, config) {
  const pairs = Object.entries(config).map(([key, value]) => [key, value.replace('STATIC', fixed.address)]);
  return settingsFolder(t).write(name, FORMATS[name](pairs));
}

function explained({ status, service, url, path }) {
  return status === 404 ? { status } : { service: url?.includes(fixed.address) ? 'STATIC' : service, path };
}

async function registryWith(t, services) {
  const registry = await startRegistry({ port: 0, logger });
  t.teardown(() => registry.close());
  for (const service of services) {
    const { host, port } = await startEcho(t, service);
    const registration = await register({ registry: registry.url, service, host, port, logger });
    t.teardown(() => registration.close());
  }
  return registry;
}

for (const { name, config, services, request, expect } of CASES) {
  t.test(name, async (t) => {
    const registry = await registryWith(t, services);
    const flags = { registry: { url: `${registry.url}/eureka` }, gateway: { host: '127.0.0.1', port: 0 } };
    for (const format of Object.keys(FORMATS)) {
      const load = settingsLoader({ file: fileFor(t, format, config), env: {}, flags, role: 'gateway' });
      const explanation = await explainOffline(await load(), services, {
        method: 'GET',
        url: request,
        headers: {},
      });
      t.strictSame(explained(explanation), expect, `explain, ${format}`);

      const gateway = await launchGateway(load, { logger });
      const { status, json } = await send(gateway.url, request).finally(() => gateway.close());
      t.strictSame(
        status === 200 ? { service: json.name, path: json.url } : { status },
        expect,
        `gateway, ${format}`,
      );
    }
  });
}

t.test('the explain command prints the same', async (t) => {
  const samples = [
    CASES.find(({ expect }) => expect.status),
    CASES.find(({ expect }) => expect.service === 'STATIC'),
    CASES.at(-1),
  ];
  for (const { name, config, services, request, expect } of samples) {
    const file = fileFor(t, 'application.yml', config);
    const program = waypost([
      'explain',
      '--config',
      file,
      '--services',
      services.join(','),
      '--json',
      'GET',
      request,
    ]);
    await program.exited;
    t.strictSame(explained(JSON.parse(/^\{.*^\}/ms.exec(program.output)[0])), expect, name);
  }
});
