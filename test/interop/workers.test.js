// Here because each case starts several processes.
import t from 'tap';
import { waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startServer } from '../support/servers.js';
import { isGone, startWorkers } from '../support/workers.js';

const routes = { ping: { mock: { body: 'pong' } } };

t.test('a port in use is one clear error, and no worker is left', async (t) => {
  const { port } = await startServer(t, () => undefined);
  const env = { WAYPOST_REGISTRY_DISCOVER: 'false' };
  const program = waypost(['gateway', '--port', port, '--admin-port', 0, '--workers', 2], { env });
  // The output closes, and `exited` resolves, only when the workers that share it are gone too.
  t.equal(await program.exited, 1);
  t.equal(program.output.match(/already in use/g).length, 1);
});

t.test('SIGTERM to one worker replaces it without failing a request', async (t) => {
  const { call, fromBoth } = await startWorkers(t, { routes });
  const [leaver] = (await fromBoth('/ping')).keys();
  const outcomes = new Set();
  process.kill(leaver, 'SIGTERM');
  while (!isGone(leaver)) outcomes.add(await call('/ping').then(({ text }) => text, String));
  t.strictSame([...outcomes], ['pong']);
  t.notOk((await fromBoth('/ping')).has(leaver));
});

t.test('with every worker dead, health says so until they are back on the same port', async (t) => {
  const { admin, fromBoth, write, program } = await startWorkers(t, { routes });
  const dead = [...(await fromBoth('/ping')).keys()];
  write({ routes, host: '::1' });
  await admin('/refresh', { method: 'POST' });
  for (const pid of dead) process.kill(pid, 'SIGKILL');
  await until(async () => (await admin('/health')).status === 503);
  await program.printed(/(A worker is ready.*){4}/s);
  t.strictSame([...(await fromBoth('/ping')).values()], ['pong', 'pong']);
  t.equal((await admin('/health')).status, 200);
});

t.test('a frozen worker holds up neither health nor metrics', async (t) => {
  const { admin, fromBoth } = await startWorkers(t, { routes });
  const [frozen] = (await fromBoth('/ping')).keys();
  process.kill(frozen, 'SIGSTOP');
  const replies = await Promise.all([admin('/health'), admin('/metrics')]);
  process.kill(frozen, 'SIGCONT');
  t.match(replies, [{ status: 200 }, { status: 200, text: /route="ping"/ }]);
});

t.test('a signal to the whole group stops it cleanly', async (t) => {
  const { program, fromBoth } = await startWorkers(t, { routes });
  for (const pid of (await fromBoth('/ping')).keys()) process.kill(pid, 'SIGTERM');
  t.equal(await program.stop(), 0);
  t.notMatch(program.output, /"level":[45]0/);
});

t.test('workers do not outlive a primary that is killed', async (t) => {
  const { program, call } = await startWorkers(t, { routes });
  await program.stop('SIGKILL');
  await t.rejects(call('/ping'), { code: 'ECONNREFUSED' });
});

t.test('every worker fails healthPath while the gateway waits to stop, and still serves', async (t) => {
  const section = { routes, healthPath: '/healthz', shutdown: { delay: '1m' } };
  const { program, call, fromBoth } = await startWorkers(t, section);
  t.equal((await call('/healthz')).status, 200);
  void program.stop();
  await until(async () => (await call('/healthz')).status === 503);
  t.strictSame([...(await fromBoth('/ping')).values()], ['pong', 'pong']);
  for (let asked = 0; asked < 6; asked++) t.equal((await call('/healthz')).status, 503);
  await program.stop('SIGKILL');
});
