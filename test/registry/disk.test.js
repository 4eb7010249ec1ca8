import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { until } from '#harness/until.js';
import { ManualClock } from '../support/clock.js';
import { startNode, temporaryFolder } from './support.js';

const SAMPLE = new URL('fixtures/registry-v1.journal', import.meta.url);
const journalIn = (folder) => join(folder, 'registry.journal');

t.test('instances and overrides survive a restart, with a fresh lease in which to show up', async (t) => {
  const dataDir = join(temporaryFolder(), 'not', 'yet');
  const before = await startNode(t, { dataDir, clock: new ManualClock() });
  for (const id of ['back', 'lost', 'also-lost', 'cancelled'])
    await before.register('s', id, { lease: '15s' });
  await before.override('s', 'back', 'OUT_OF_SERVICE');
  await before.cancel('s', 'cancelled');
  const listed = await before.instances();
  await before.close();

  const clock = new ManualClock();
  const after = await startNode(t, { dataDir, clock });
  t.strictSame(await after.instances(), listed);
  clock.advance(14_000);
  t.equal((await after.renew('s', 'back')).status, 204);
  clock.advance(2_000);
  t.equal(await after.summary(), 's/back=OUT_OF_SERVICE');
});

t.test('an override is in the file when it is acknowledged, and heartbeats write nothing', async (t) => {
  const dataDir = temporaryFolder();
  const node = await startNode(t, { dataDir });
  await node.register('s', 'a');
  await node.override('s', 'a', 'DOWN');
  const written = readFileSync(journalIn(dataDir), 'utf8');
  t.match(written, /"override":"DOWN"/);
  await node.renew('s', 'a');
  await node.close();
  t.equal(readFileSync(journalIn(dataDir), 'utf8'), written);
  t.strictSame(readdirSync(dataDir), ['registry.journal']);
});

t.test('the stored sample of format 1 opens', async (t) => {
  const dataDir = temporaryFolder();
  copyFileSync(SAMPLE, journalIn(dataDir));
  const node = await startNode(t, { dataDir });
  t.equal(await node.summary(), 'cart/n1:cart:8080=UP orders/a=OUT_OF_SERVICE');
  t.has(await node.get('orders', 'a'), {
    host: '10.0.0.1',
    zone: 'eu-1a',
    weight: 2,
    metadata: { note: 'größe' },
  });
  t.match((await node.send('GET', '/eureka/apps/CART')).body, /<ipAddr>10\.0\.0\.9</);
});

t.test('a last line that a crash cut short is dropped', async (t) => {
  const dataDir = temporaryFolder();
  writeFileSync(journalIn(dataDir), `${readFileSync(SAMPLE)}1234abcd {"put":{"inst`);
  const node = await startNode(t, { dataDir });
  await node.register('s', 'a');
  await node.close();
  t.equal((await (await startNode(t, { dataDir })).instances()).length, 3);
});

t.test('a damaged or newer file is left alone, and the message says what to do', async (t) => {
  const sample = readFileSync(SAMPLE, 'utf8');
  const cases = [
    [sample.replace('10.0.0.1', '10.0.0.2'), /damaged \(line 2\).*move it away/],
    [sample.slice(0, 200), /damaged \(it ends early\)/],
    ['', /damaged/],
    ['\0\0\0\n', /damaged \(line 1\)/],
    [
      '{"format":"waypost-registry","version":2}\nanything\n',
      /format 2 from a newer Waypost.*Run that release/,
    ],
  ];
  const dataDir = temporaryFolder();
  for (const [content, message] of cases) {
    writeFileSync(journalIn(dataDir), content);
    await t.rejects(startNode(t, { dataDir }), { code: 'WAYPOST_DATA_DIR', message });
    t.equal(readFileSync(journalIn(dataDir), 'utf8'), content);
  }
  await t.rejects(startNode(t, { dataDir: journalIn(dataDir) }), /cannot use .* as its data folder/);
});

t.test('a second registry on the folder is refused, however long its path', async (t) => {
  for (const dataDir of [temporaryFolder(), join(temporaryFolder(), 'x'.repeat(150))]) {
    const first = await startNode(t, { dataDir });
    await t.rejects(startNode(t, { dataDir }), /Another registry is using/);
    await t.rejects(
      startNode(t, { dataDir }),
      /Another registry is using/,
      'a refused one leaves the lock in place',
    );
    await first.close();
    await t.resolves(startNode(t, { dataDir }));
  }
});

t.test('a folder that cannot be written leaves discovery running, shows in /health, and heals', async (t) => {
  const clock = new ManualClock();
  const dataDir = temporaryFolder();
  const obstacle = `${journalIn(dataDir)}.new`;
  mkdirSync(obstacle);
  const node = await startNode(t, { dataDir, clock });
  t.equal((await node.register('s', 'a')).status, 201);
  t.match((await node.override('s', 'a', 'DOWN')).body, { status: 503, message: /not stored yet/ });
  t.match(await node.send('GET', '/health'), {
    status: 200,
    body: { status: 'DEGRADED', problems: [/cannot be written/] },
  });
  rmSync(obstacle, { recursive: true });
  clock.advance(1_000);
  await until(async () => (await node.send('GET', '/health')).body.status === 'UP');
  t.match(readFileSync(journalIn(dataDir), 'utf8'), /"override":"DOWN"/);
});

t.test('a file that was removed while in use is written again', async (t) => {
  const dataDir = temporaryFolder();
  const node = await startNode(t, { dataDir });
  await node.register('s', 'a');
  rmSync(journalIn(dataDir));
  await node.override('s', 'a', 'DOWN');
  t.ok(statSync(journalIn(dataDir)).size > 0);
});
