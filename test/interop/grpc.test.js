import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { startGateway } from 'waypost/gateway';
import { freePort, Program, waypost } from '#harness/processes.js';
import { testRegistry } from '../support/discovery.js';
import { adapted, example } from '../support/docs.js';
import { gatewayFrom } from '../support/gateway.js';
import { memoryLogger } from '../support/log.js';
import grpc from './peers/node/node_modules/@grpc/grpc-js/build/src/index.js';
import { eventually, ownedBy } from './peers/support.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const GUIDE = 'docs/grpc.md';
t.setTimeout(200_000);

async function startServer(t, name, registryUrl = '') {
  const program = ownedBy(
    t,
    new Program(process.execPath, [here('peers/node/grpc-server.js'), name, registryUrl]),
  );
  const [, port] = await program.printed(/listening on (\d+)/);
  return Object.assign(program, { port });
}

/** Gives a function that runs one of the client's scenes. */
function startPython(t, port) {
  const channel = adapted(example(GUIDE, 'Call a service'), { 8080: port });
  const python = spawn(
    here('../../.cache/python/bin/python'),
    [here('peers/python/grpc_client.py'), channel],
    {
      stdio: ['pipe', 'pipe', 'inherit'],
      env: { ...process.env, no_grpc_proxy: '127.0.0.1' },
    },
  );
  t.teardown(() => python.kill('SIGKILL'));
  const lines = createInterface({ input: python.stdout })[Symbol.asyncIterator]();
  return async (scene) => {
    python.stdin.write(`${scene}\n`);
    return JSON.parse((await lines.next()).value);
  };
}

function callWithGrpcJs(t, port, authority, path) {
  const client = new grpc.Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
    'grpc.default_authority': authority,
    'grpc.enable_http_proxy': 0,
  });
  t.teardown(() => client.close());
  return new Promise((resolve) =>
    client.makeUnaryRequest(path, Buffer.from, String, 'a', (error, answer) => resolve(answer ?? error)),
  );
}

t.test('a Python client on one channel, and three Node servers', async (t) => {
  t.setTimeout(200_000);
  const registry = await testRegistry(t);
  const servers = await Promise.all(['a', 'b', 'c'].map((name) => startServer(t, name, registry.url)));
  const options = {
    port: 0,
    registry: registry.url,
    ignoredPatterns: '/shop.Admin/**',
    logger: memoryLogger(),
  };
  const gateway = await startGateway(options);
  t.teardown(() => gateway.close());
  const run = startPython(t, gateway.port);

  // The first calls to a cold process are slow, and the default rule passes over a slow instance.
  await run('spread');
  for (const [kind, counts] of Object.entries(await run('spread'))) {
    const isEven = ['a', 'b', 'c'].every((name) => counts[name] >= 20 && counts[name] <= 40);
    t.ok(isEven, `${kind} calls are spread evenly: ${JSON.stringify(counts)}`);
  }

  const { leftMs, ...details } = await run('details');
  t.match(details, {
    large: true,
    tags: ['00ff', '2c'],
    failed: ['NOT_FOUND', 'no such order: ü'],
    late: ['DEADLINE_EXCEEDED'],
    ignored: ['UNIMPLEMENTED', /No route matches/],
  });
  t.ok(leftMs > 50_000 && leftMs < 61_000, `the server had ${leftMs} ms of the deadline`);
  for (const call of ['begun', 'late'])
    await eventually(() => servers.some(({ output }) => output.includes(`cancelled ${call}`)));

  await run('start_load');
  await eventually(async () => (await run('served')).a > 100);
  for (const [at, old] of servers.entries()) {
    t.equal(await old.stop(), 0);
    await startServer(t, `new-${at}`, registry.url);
    await eventually(async () => (await run('served'))[`new-${at}`] > 100);
  }
  const served = await run('stop_load');
  t.same(
    Object.keys(served).filter((name) => name.startsWith('failed')),
    [],
    `a rolling restart fails no call: ${JSON.stringify(served)}`,
  );
});

t.test('a sidecar follows a real health service, and takes grpc-js calls', async (t) => {
  const [registry, server, port] = await Promise.all([testRegistry(t), startServer(t, 'own'), freePort()]);
  const [, ...flags] = adapted(example(GUIDE, 'Call a service', 1), { 50051: server.port })
    .trim()
    .split(' ');
  ownedBy(t, waypost([...flags, '--service-host', '127.0.0.1', '--port', port, '--registry', registry.url]));
  const status = async () => (await registry.instances('orders'))[0]?.status;
  await eventually(async () => (await status()) === 'UP');
  await eventually(async () => (await callWithGrpcJs(t, port, 'orders', '/shop.Orders/Get')) === 'own:a');
  t.match(await callWithGrpcJs(t, port, 'nobody', '/shop.Orders/Get'), { code: grpc.status.UNIMPLEMENTED });
  await server.stop();
  await eventually(async () => (await status()) === 'DOWN');
});

t.test('the guide’s routes and its explain command work', async (t) => {
  const server = await startServer(t, 'routed');
  const settings = `${example(GUIDE, 'Route by method')}services: { orders: { servers: "127.0.0.1:${server.port}" } }`;
  const { port } = await gatewayFrom(t, join(t.testdir({ 'waypost.yml': settings }), 'waypost.yml'));
  t.equal(await callWithGrpcJs(t, port, 'www.test', '/shop.Orders/Get'), 'routed:a');
  t.match(await callWithGrpcJs(t, port, 'www.test', '/shop.Orders/Fail'), { code: grpc.status.NOT_FOUND });

  const [, ...words] = example(GUIDE, 'Route by method', 1).match(/"[^"]+"|\S+/g);
  const explain = waypost([...words.map((word) => word.replaceAll('"', '')), '--json']);
  await explain.exited;
  t.hasStrict(JSON.parse(explain.output), { service: 'orders', path: '/shop.Orders/Get' });
});
