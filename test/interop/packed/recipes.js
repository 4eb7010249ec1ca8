// Runs docs/frameworks.md in a folder below an installed package, with the frameworks of ../frameworks.
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startGateway } from 'waypost/gateway';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startRelay, testRegistry } from '../../support/discovery.js';
import { examples } from '../../support/docs.js';
import { startHeld } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho } from '../../support/servers.js';
import { startCollector } from '../../support/telemetry.js';
import { LTS_BIN, REPOSITORY, runWith, USER_ENV } from './install.js';

const FRAMEWORKS = join(REPOSITORY, 'test/interop/frameworks');
/** The newest Hono, ky and undici have left Node 20 behind. */
const LTS_NODE = join(LTS_BIN, 'node');
const PATIENT = { timeoutMs: 60_000 };

export async function testRecipes(t, project) {
  const folder = join(project, 'recipes');
  mkdirSync(folder);
  symlinkSync(join(FRAMEWORKS, 'node_modules'), join(folder, 'node_modules'));
  cpSync(join(FRAMEWORKS, 'project'), folder, { recursive: true });
  for (const { code } of examples('docs/frameworks.md'))
    writeFileSync(join(folder, /^\/\/ (\S+)/.exec(code)[1]), code);
  /** Gives all that it printed, and its exit code if that is not 0. */
  const run = (env, ...command) => runWith(env, folder, ...command).catch((error) => error);
  const bin = (name) => join(folder, 'node_modules/.bin', name);

  await t.test('the NestJS recipe compiles, with the types of every entry point', async (t) => {
    for (const flags of [[], ['--noEmit', '--module', 'node16']]) {
      const { code, stdout } = await run({}, bin('tsc'), ...flags);
      t.strictSame([code, stdout], [undefined, ''], flags.at(-1) ?? 'commonjs');
    }
  });
  await t.test('Jest needs no setting', async (t) => {
    const commonJs = await run({}, bin('jest'), '--runInBand', 'items.spec.ts', 'realms.spec.cjs');
    t.match(commonJs.stderr, /Tests: +3 passed, 3 total/);
    const esm = await run({ NODE_OPTIONS: '--experimental-vm-modules' }, bin('jest'), 'realms.spec.mjs');
    t.match(esm.stderr, /Tests: +2 passed, 2 total/);
    t.strictSame([commonJs.code, esm.code], [undefined, undefined]);
  });
  await t.test('Node holds one copy, however it is loaded', async (t) => {
    const script = `import('waypost/client').then((m) => console.log(m.CallError === require('waypost/client').CallError))`;
    t.equal((await run({}, process.execPath, '--eval', script)).stdout, 'true\n');
  });
  await t.test('errors keep their names in a minified bundle', async (t) => {
    await run(
      {},
      bin('esbuild'),
      'names.mjs',
      '--bundle',
      '--minify',
      '--platform=node',
      '--outfile=names.cjs',
    );
    const names = JSON.parse((await run({}, process.execPath, 'names.cjs')).stdout);
    t.ok(names.length >= 15);
    t.strictSame(
      names.filter(([exported, name]) => exported !== name),
      [],
    );
  });
  await t.test('other libraries call through the client', (t) => callers(t, run));
  await t.test('gateway, shop and NestJS share one id, one trace and a shrinking deadline', (t) =>
    chain(t, folder),
  );
}

async function callers(t, run) {
  const [registry, orders] = await Promise.all([testRegistry(t), startEcho(t)]);
  await registry.add('orders', 'a', { port: orders.port });
  const env = { WAYPOST_REGISTRY_URL: registry.url };
  t.match(await run(env, LTS_NODE, 'callers.mjs'), { stdout: /items\/1.*items\/2.*items\/3/s, stderr: /^$/ });
  orders.requests.length = 0;
  t.match(await run(env, LTS_NODE, 'uploads.mjs'), { stderr: /^$/ });
  t.equal(orders.requests.length, 7);
  for (const { url, headers, body } of orders.requests) {
    const form = await new Response(body, { headers }).formData();
    t.strictSame([form.get('item'), headers['x-request-id']], ['kettle', 'r1'], url);
    if (url.startsWith('/sized')) t.equal(Number(headers['content-length']), body.length);
  }
}

async function chain(t, folder) {
  const [registry, collector, stock] = await Promise.all([testRegistry(t), startCollector(t), startHeld(t)]);
  const tracing = { zipkin: collector.url };
  const services = { default: { timeout: '9s' } };
  const gateway = await startGateway({
    port: 0,
    registry: registry.url,
    services,
    tracing,
    logger: memoryLogger(),
  });
  t.teardown(() => gateway.close());

  /** Callers reach it through a relay, which shows the last value that they sent for a header. */
  async function start(service, node, file) {
    const PORT = await freePort();
    const relay = await startRelay(t, PORT);
    const variables = {
      WAYPOST_REGISTRY_URL: registry.url,
      WAYPOST_INSTANCE_PORT: new URL(relay.url).port,
      WAYPOST_TRACING_ZIPKIN: collector.url,
      WAYPOST_TRACING_SERVICE_NAME: file,
    };
    const program = new Program(node, [file], { cwd: folder, env: { ...USER_ENV, PORT, ...variables } });
    t.teardown(() => program.stop('SIGKILL'));
    await until(async () => (await registry.instances(service))[0], PATIENT);
    return {
      program,
      header: (name) => [...relay.sent.matchAll(new RegExp(`^${name}: (.*)`, 'gim'))].at(-1)?.[1],
    };
  }

  const orders = await start('orders', process.execPath, 'built/main.js');
  t.equal(
    (
      await until(() =>
        fetch(`${gateway.url}/orders/items/1`).then((answer) => answer.status !== 404 && answer),
      )
    ).status,
    500,
    'an unknown service is no 404',
  );
  await registry.add('stock', 'a', { port: stock.port });

  for (const [node, file, signal] of [
    [process.execPath, 'express.mjs', 'SIGINT'],
    [LTS_NODE, 'hono.mjs', 'SIGTERM'],
    [process.execPath, 'http.mjs', 'SIGINT'],
  ]) {
    const shop = await start('shop', node, file);
    await until(async () => (await (await fetch(`${gateway.adminUrl}/routes`)).text()).includes('/shop/'));
    const answered = fetch(`${gateway.url}/shop/featured`);
    const held = await stock.next();
    const stopped = shop.program.stop(signal);
    await until(async () => (await registry.instances('shop'))[0]?.status !== 'UP');
    held.end('3');
    const answer = await answered;
    t.strictSame(await answer.json(), { id: '1', stock: 3 }, `${file} finishes its request after ${signal}`);

    const hops = (name) => [shop.header(name), orders.header(name), held.req.headers[name]];
    t.strictSame(hops('x-request-id'), Array(3).fill(answer.headers.get('x-request-id')));
    const traces = hops('traceparent').map((header) => header.split('-')[1]);
    t.strictSame(traces, Array(3).fill(traces[0]));
    const [first, second, third] = hops('x-waypost-timeout-ms').map(Number);
    t.ok(
      first <= 9000 && first >= second && second >= third && first > third,
      `${first}, ${second}, ${third} ms`,
    );
    const nest = { traceId: traces[0], kind: 'SERVER', localEndpoint: { serviceName: 'built/main.js' } };
    t.has(
      await until(() => collector.spans.find((span) => span.traceId === traces[0] && /:id/.test(span.name))),
      nest,
    );
    t.equal(await stopped, 0);
    t.strictSame(await registry.instances('shop'), []);
  }
  t.equal(await orders.program.stop('SIGINT'), 0);
  t.strictSame(await registry.instances('orders'), []);
}
