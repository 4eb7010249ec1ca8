import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { api, startNode, temporaryFolder } from '../registry/support.js';
import { seededRandom } from '../support/clock.js';

t.setTimeout(300_000);

const SERVER = `
  import { startRegistry } from 'waypost/registry';
  const quiet = () => {};
  const logger = { debug: quiet, info: quiet, warn: quiet, error: console.error };
  // Ends with the test, even one that is killed.
  process.stdin.on('end', () => process.exit()).resume().unref();
  console.log('starting');
  console.log((await startRegistry({ port: 0, dataDir: process.argv[1], logger })).url);`;

function spawnRegistry(dataDir, shell = '') {
  const command = [process.execPath, '--input-type=module', '--eval', SERVER, dataDir];
  return new Program('sh', ['-c', `${shell} exec "$@"`, 'sh', ...command]);
}

const connectTo = async (program) => api((await program.printed(/http:\S+(?=\n)/))[0]);

/** Each start checks what the kill before it left. */
async function killDuringWrites(seed, kills) {
  const dataDir = temporaryFolder();
  const random = seededRandom(seed);
  const statuses = ['DOWN', 'STARTING', 'OUT_OF_SERVICE', 'UNKNOWN', 'UP', null];
  const ids = [...'abcdefghijkl'];
  // The last acknowledged override of each instance, then the one in flight, which may have landed too.
  const allowed = new Map(ids.map((id) => [id, [null]]));
  const lost = [];
  let acknowledged = 0;

  const keepWriting = async (node, id) => {
    for (;;) {
      const next = statuses[(statuses.indexOf(allowed.get(id)[0]) + 1) % statuses.length];
      allowed.get(id).push(next);
      const answer = await node.override('s', id, next).catch(() => undefined);
      if (answer === undefined) return;
      if (answer.status !== 200) throw new Error(answer.body.message);
      allowed.set(id, [next]);
      acknowledged++;
    }
  };

  const seeded = await startNode(t, { dataDir });
  for (const id of ids) await seeded.register('s', id, { metadata: { padding: 'x'.repeat(20_000) } });
  await seeded.close();

  for (let round = 0; round <= kills; round++) {
    if (round % 10 === 5) {
      // Each start rewrites the file, so these extra kills fall around a rewrite.
      const starting = spawnRegistry(dataDir);
      await starting.printed(/starting/);
      await delay(random() * 40);
      await starting.stop('SIGKILL');
    }
    const program = spawnRegistry(dataDir);
    const node = await connectTo(program);
    const stored = new Map((await node.instances()).map(({ id, override }) => [id, override]));
    for (const id of ids) {
      if (!allowed.get(id).includes(stored.get(id))) lost.push({ round, id });
      allowed.set(id, [stored.get(id)]);
    }
    const before = acknowledged;
    const writers = Promise.all(ids.map((id) => keepWriting(node, id)));
    await until(() => acknowledged > before + ids.length);
    await delay(random() * 50);
    await program.stop('SIGKILL');
    await writers;
  }
  return { lost, acknowledged, locks: readdirSync(dataDir).filter((name) => name.startsWith('lock-')) };
}

t.test('kill -9 at 100 random moments during writes loses no acknowledged override', async (t) => {
  t.setTimeout(300_000);
  for (const { lost, acknowledged, locks } of await Promise.all(
    [1, 2].map((seed) => killDuringWrites(seed, 50)),
  )) {
    t.strictSame(lost, []);
    t.comment(`${acknowledged} overrides acknowledged`);
    t.equal(locks.length, 1, 'dead locks are cleared');
  }
});

t.test('a second process on the folder is refused', async (t) => {
  const dataDir = temporaryFolder();
  await startNode(t, { dataDir });
  const second = spawnRegistry(dataDir);
  t.equal(await second.exited, 1);
  t.match(second.output, /Another registry is using/);
});

t.test('a write that runs out of room halfway leaves discovery running and the file readable', async (t) => {
  const dataDir = temporaryFolder();
  const program = spawnRegistry(dataDir, 'ulimit -f 16;');
  const node = await connectTo(program);
  await node.register('s', 'small');
  await node.override('s', 'small', 'DOWN');
  t.equal((await node.register('s', 'large', { metadata: { padding: 'x'.repeat(30_000) } })).status, 201);
  t.equal((await node.override('s', 'small', null)).status, 503);
  t.match(await node.send('GET', '/health'), { status: 200, body: { status: 'DEGRADED' } });
  await program.stop('SIGKILL');
  t.equal(await (await startNode(t, { dataDir })).summary(), 's/small=DOWN');
});

t.test('a full disk is named in /health', async (t) => {
  const dataDir = temporaryFolder();
  symlinkSync('/dev/full', join(dataDir, 'registry.journal.new'));
  const node = await startNode(t, { dataDir });
  t.match((await node.send('GET', '/health')).body.problems, [/the disk is full/]);
});

t.test('the file stays short under churn', async (t) => {
  const dataDir = temporaryFolder();
  const node = await startNode(t, { dataDir });
  for (let port = 1; port <= 60; port++) {
    await Promise.all([...'abcdefghijklmnopqrst'].map((id) => node.register('s', id, { port })));
  }
  await node.close();
  t.ok(readFileSync(join(dataDir, 'registry.journal'), 'utf8').split('\n').length < 300);
  const ports = (await (await startNode(t, { dataDir })).instances()).map(({ port }) => port);
  t.strictSame(ports, Array(20).fill(60));
});
