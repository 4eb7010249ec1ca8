import { fileURLToPath } from 'node:url';
import t from 'tap';
import { startGateway } from 'waypost/gateway';
import { freePort, Program, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { testRegistry } from '../support/discovery.js';
import { adapted, example } from '../support/docs.js';
import { memoryLogger } from '../support/log.js';
import { startEcho } from '../support/servers.js';

t.test(
  'a plain Python server is reached through the gateway, and calls another service by name',
  async (t) => {
    const [registry, orders] = await Promise.all([testRegistry(t), startEcho(t, 'orders')]);
    await registry.add('orders', 'a', { port: orders.port });
    const gateway = await startGateway({ port: 0, registry: registry.url, logger: memoryLogger() });
    t.teardown(() => gateway.close());
    const [pythonPort, sidecarPort] = [await freePort(), await freePort()];
    const documented = (index, replacements) =>
      adapted(example('docs/sidecar.md', 'A Python service', index), replacements)
        .trim()
        .split('\n')
        .map((line) => line.split(' '));

    const [[interpreter, ...script], [, ...flags]] = documented(0, { 8000: pythonPort });
    const sidecar = waypost([...flags, '--port', sidecarPort, '--registry', registry.url]);
    t.teardown(() => sidecar.stop('SIGKILL'));
    const becomes = (status) => until(async () => (await registry.instances('python'))[0]?.status === status);
    await sidecar.printed(/sidecar is listening/);
    await becomes('DOWN');

    const python = new Program(interpreter, script, {
      cwd: fileURLToPath(new URL('../..', import.meta.url)),
      env: { PORT: String(pythonPort), SIDECAR_URL: `http://127.0.0.1:${sidecarPort}` },
    });
    t.teardown(() => python.stop('SIGKILL'));
    const [hello, report, hosts] = documented(1, {
      ':8080/': `:${gateway.port}/`,
      ':5678/': `:${sidecarPort}/`,
    }).map(([, url]) => url);
    const get = async (url) => (await fetch(url, { headers: { 'x-request-id': 'all-the-way' } })).json();
    await until(async () => (await get(hello)).hello === 'from Python');
    t.has((await get(report)).item, {
      name: 'orders',
      url: '/items/1',
      headers: { 'x-request-id': 'all-the-way' },
    });
    t.has(await until(async () => (await get(hosts))[0]), { port: pythonPort });

    await python.stop('SIGKILL');
    await becomes('DOWN');
    t.equal(await sidecar.stop(), 0);
    t.same(await registry.instances('python'), []);
  },
);
