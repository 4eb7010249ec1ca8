import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { until } from '#harness/until.js';
import { startEdge } from '../../support/edge.js';
import { startServer } from '../../support/servers.js';
import { isGone, startWorkers } from '../../support/workers.js';

const held = [];
const upstream = await startServer(t, (_request, response) => held.push(response));
const section = (version, more) => ({
  rateLimit: { limit: 1, window: '1h', queue: 1 },
  routes: {
    version: { mock: { body: version }, rateLimit: false },
    limited: { mock: {}, rateLimit: { limit: 5, window: '1h' } },
    queued: { mock: {}, timeout: '1d' },
    impatient: { mock: {} },
    held: { url: upstream.url, timeout: '1m', rateLimit: false },
    ...more,
  },
});
const { program, folder, write, call, admin, fromBoth } = await startWorkers(t, section('one'));
const refresh = () => admin('/refresh', { method: 'POST' });
const versions = async () => [...(await fromBoth('/version')).values()];

async function limitedRequests() {
  const rows = (await admin('/metrics')).text.matchAll(
    /^waypost_gateway_requests_total\{.*"limited".*\} (\d+)$/gm,
  );
  return [...rows].reduce((sum, [, count]) => sum + Number(count), 0);
}

t.test('a limit is exact across workers, and metrics are their sum', async (t) => {
  const replies = await Promise.all(Array.from({ length: 20 }, () => call('/limited')));
  t.equal(replies.filter(({ status }) => status === 200).length, 5);
  t.equal(new Set(replies.map(({ headers }) => headers['x-worker'])).size, 2);
  t.equal(await limitedRequests(), 20);
});

t.test('workers share one queue, in which hanging up frees the place', async (t) => {
  t.equal((await call('/queued')).status, 200);
  const pair = [call('/queued'), call('/queued')];
  const [refused, { status }] = await Promise.race(pair.map(async (reply, at) => [at, await reply]));
  t.equal(status, 429);
  // On the impatient route nobody can wait, and Retry-After shows how many are in line.
  const hoursToWait = async () => Math.round((await call('/impatient')).headers['retry-after'] / 3600);
  t.equal(await hoursToWait(), 2);
  pair[1 - refused].hangUp();
  await until(async () => (await hoursToWait()) === 1);
});

t.test('a reload reaches every worker before it is answered, or none', async (t) => {
  write(section('two', { added: { mock: {} } }));
  t.equal((await refresh()).status, 200);
  t.strictSame(await versions(), ['two', 'two']);
  t.match((await admin('/routes')).text, '/added/**');

  write(section('three', { broken: { mock: { file: 'missing.json' } } }));
  t.match(await refresh(), { status: 400, text: /missing.json/ });
  t.strictSame(await versions(), ['two', 'two']);
});

t.test('when only one worker refuses a reload, the other does not move', async (t) => {
  const [fussy, willing] = (await fromBoth('/version')).keys();
  mkdirSync(join(folder, 'fussy'));
  writeFileSync(
    join(folder, 'fussy', 'fussy.mjs'),
    `if (process.pid === ${fussy}) throw new Error('not in this worker');
    console.log('loaded in', process.pid);
    export default [];`,
  );
  write({ ...section('four'), filters: 'fussy' });
  t.match(await refresh(), { status: 400, text: /not in this worker/ });
  await program.printed(new RegExp(`loaded in ${willing}`));
  // Refused before any worker is asked. The file's watcher would otherwise try the same again during the check.
  write({ retryable: 'maybe' });
  t.equal((await refresh()).status, 400);
  t.strictSame(await versions(), ['two', 'two']);
});

t.test('a promise that a filter leaves rejected is logged, and ends no process', async (t) => {
  const before = [...(await fromBoth('/version')).keys()];
  await call('/version', { headers: { 'x-forget-await': 'yes' } });
  await program.printed(/forgotten.*nothing awaited it/);
  t.strictSame([...(await fromBoth('/version')).keys()].sort(), before.sort());
});

t.test('a dead worker is replaced, on the last good settings, and no count is lost', async (t) => {
  const [victim] = (await fromBoth('/version')).keys();
  process.kill(victim, 'SIGKILL');
  await program.printed(/starting another.*A worker is ready/s);
  const answers = await fromBoth('/version');
  t.notOk(answers.has(victim));
  t.strictSame([...answers.values()], ['two', 'two']);
  t.equal((await call('/limited')).status, 429);
  t.equal(await limitedRequests(), 21);
});

t.test(
  'a new worker gets the last good code and files, and a connection for a dying one is closed',
  async (t) => {
    const stamp = (name) =>
      `{ name: '${name}', phase: 'post', run: (c) => c.response.headers.append('x-ran', '${name}') }`;
    const put = (name, text) => writeFileSync(join(folder, name), text);
    put('filters/a.cjs', `module.exports = ${stamp('a')}`);
    put('filters/b.mjs', `import 'node:os'; export default ${stamp('b')}`);
    put('body.txt', 'from a file');
    write(section('two', { file: { mock: { file: 'body.txt' }, rateLimit: false } }));
    t.equal((await refresh()).status, 200);
    put('filters/a.cjs', 'module.exports = {');
    put('filters/b.mjs', 'throw new Error("b is broken")');
    put('filters/c.mjs', 'never good');
    await program.printed(/b is broken/);
    rmSync(join(folder, 'body.txt'));

    const [victim, survivor] = (await fromBoth('/version')).keys();
    process.kill(victim, 'SIGSTOP');
    // Workers take turns, so one of these is handed to the stopped one.
    const replies = Array.from({ length: 4 }, () => call('/version').catch(({ code }) => code));
    let answered = 0;
    for (const reply of replies) void reply.then(() => answered++);
    await until(() => answered === 3);
    process.kill(victim, 'SIGKILL');
    t.equal((await Promise.all(replies)).filter((reply) => reply === 'ECONNRESET').length, 1);

    const fresh = await until(
      async () => {
        const reply = await call('/file');
        return Number(reply.headers['x-worker']) !== survivor && reply;
      },
      { timeoutMs: 60_000, intervalMs: 50 },
    );
    t.has(fresh, { text: 'from a file', headers: { 'x-ran': 'a, b' } });
  },
);

t.test('on SIGTERM, health turns unready, running requests finish, and all exit', async (t) => {
  const workers = [...(await fromBoth('/version')).keys()];
  const running = [call('/held'), call('/held')];
  await until(() => held.length === 2);
  const exited = program.stop();
  await until(async () => (await admin('/health')).status === 503);
  for (const response of held) response.end('finished');
  for (const reply of running) t.has(await reply, { status: 200, text: 'finished' });
  t.equal(await exited, 0);
  t.ok(workers.every(isGone));
});

t.test('filters given in code are refused with workers', async (t) => {
  const filters = [{ name: 'mine', phase: 'pre', run() {} }];
  await t.rejects(startEdge(t, { workers: 2 }, { filters }), /gateway.workers: expected 1/);
});
