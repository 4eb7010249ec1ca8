import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { readJournal } from '#registry/disk/journal.js';
import { damaged, fuzz, soup } from '../support/fuzz.js';
import { settingsFolder } from '../support/settings.js';

const good = readFileSync(new URL('fixtures/registry-v1.journal', import.meta.url), 'utf8');
const junk = soup([
  '',
  '\n',
  '\0',
  ' ',
  '{',
  '}',
  '[',
  '"',
  ',',
  ':',
  '0',
  '-1',
  '1e999',
  'null',
  '"remove"',
  '"put"',
]);
const isRefusal = ({ code, message }) => code === 'WAYPOST_DATA_DIR' && /left as it is/.test(message);
const { write } = settingsFolder(t);
const recordsOf = async (text) => [...(await readJournal(write('registry.journal', text))).records.values()];

t.test('a damaged journal is refused, or gives only records that were written', async (t) => {
  const lines = good.trimEnd().split('\n');
  const written = new Set();
  for (let count = 1; count <= lines.length; count++) {
    const records = await recordsOf(`${lines.slice(0, count).join('\n')}\n`).catch(() => []);
    for (const record of records) written.add(JSON.stringify(record));
  }
  await fuzz(t, {
    runs: 150,
    inputs: damaged(good, junk),
    isRefusal,
    async read(text) {
      for (const record of await recordsOf(text)) assert.ok(written.has(JSON.stringify(record)));
    },
  });
});

t.test('so is nonsense under a right checksum', async (t) => {
  const put = /\{"put".*/.exec(good)[0];
  await fuzz(t, {
    runs: 150,
    inputs: fc.oneof(damaged(put, junk), fc.json(), fc.constant(put)),
    isRefusal,
    async read(json) {
      const line = `${crc32(json).toString(16).padStart(8, '0')} ${json}\n`;
      for (const { instance } of await recordsOf(good + line)) assert.ok(instance.id && instance.service);
    },
  });
});
