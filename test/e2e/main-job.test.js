import { fileURLToPath } from 'node:url';
import t from 'tap';
import { freePort, Program, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';

const programs = [];
const kept = (program) => programs.push(program) && program;
t.teardown(() => Promise.all(programs.map((program) => program.stop('SIGKILL'))));

const registryPort = await freePort();
const registryUrl = `http://127.0.0.1:${registryPort}`;
const startRegistry = () => kept(waypost(['registry', '--port', registryPort]));
const startService = (id) =>
  kept(
    new Program(process.execPath, [fileURLToPath(new URL('service.js', import.meta.url)), registryUrl, id]),
  );
const listed = async () => (await (await fetch(`${registryUrl}/v1/services/orders`)).json()).instances ?? [];

let registry = startRegistry();
const gateway = kept(
  waypost(['gateway', '--port', 0, '--registry', registryUrl], {
    env: { WAYPOST_SERVICES_ORDERS_TIMEOUT: '2s' },
  }),
);
await registry.printed(/Listening/);
const [, gatewayUrl, adminUrl] = await gateway.printed(/Listening on (\S+), admin on ([^"]+)/);
const health = async () => (await fetch(`${adminUrl}/health`)).json();
const services = new Map();

/** Every call through here must succeed. Gives the instance that answered. */
const failures = [];
async function call() {
  const response = await fetch(`${gatewayUrl}/orders/items`);
  const body = await response.text();
  if (response.status !== 200) failures.push(body);
  return body;
}
const callingUntil = (check) => until(async () => (await call()) && check());

t.test('a route appears when its service registers', async (t) => {
  t.equal((await fetch(`${gatewayUrl}/orders/items`)).status, 404);
  for (const id of ['a', 'b', 'c']) services.set(id, startService(id));
  const response = await until(async () => {
    const answer = await fetch(`${gatewayUrl}/orders/items`);
    return answer.status !== 404 && answer;
  });
  t.equal(response.status, 200);
});

t.test('calls spread over the instances', async (t) => {
  const answered = new Set();
  await until(async () => answered.add(await call()).size === 3, { intervalMs: 1 });
  t.strictSame([...answered].sort(), ['a', 'b', 'c']);
});

t.test('a slow service gives 504, and its request is aborted', async (t) => {
  const response = await fetch(`${gatewayUrl}/orders/slow`);
  t.equal(response.status, 504);
  t.match(await response.json(), { status: 504, message: /orders/, path: '/orders/slow' });
  t.ok(await until(() => [...services.values()].some(({ output }) => output.includes('abandoned'))));
});

t.test('a killed instance is evicted when its lease ends', async (t) => {
  await services.get('c').stop('SIGKILL');
  const { lease } = await (await fetch(`${registryUrl}/v1/services/orders/instances/c`)).json();
  await callingUntil(async () => (await listed()).length === 2);
  const [line] = await registry.printed(/.*"id":"c".*Evicted.*/);
  t.ok(JSON.parse(line).time >= lease.renewedAt + lease.durationMs - 5, 'and no sooner');
  t.strictSame(failures, []);
});

t.test('with the registry killed, routing goes on', async (t) => {
  await registry.stop('SIGKILL');
  await callingUntil(async () => (await health()).discovery.status === 'DOWN');
  const answered = new Set();
  await until(async () => answered.add(await call()).size === 2, { intervalMs: 1 });
  t.strictSame(failures, []);
});

t.test('after the registry restarts empty, all are back and no call has failed', async (t) => {
  registry = startRegistry();
  await callingUntil(async () => (await listed()).length === 2 && (await health()).discovery.status === 'UP');
  t.strictSame((await listed()).map(({ id }) => id).sort(), ['a', 'b']);
  t.strictSame(failures, []);
});

t.test('both servers stop cleanly on SIGTERM', async (t) => {
  t.strictSame(await Promise.all([gateway.stop(), registry.stop()]), [0, 0]);
});
