// The data folder and the cache file that a release wrote open whole today.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { until } from '#harness/until.js';
import { memoryLogger } from '../support/log.js';
import { releases, today } from './released/builds.js';
import { startRegistry, temporaryFolder } from './released/programs.js';
import { assertKept } from './released/promise.js';
import { assertSameRecords, fill, instanceUrl, leavesOf, recordsOf, send } from './released/records.js';

for (const release of releases) {
  t.test(`${release.name} opens a data folder with versions and kept overrides`, async (t) => {
    const options = { flags: ['--data-dir', temporaryFolder(t)] };
    const writer = await startRegistry(t, today, options);
    for (const id of ['here', 'away']) {
      await send(`${instanceUrl(writer, 's', id)}?version=1`, 'PUT', { port: 1, lease: '1h' });
      await send(`${instanceUrl(writer, 's', id)}/status`, 'PUT', { status: 'DOWN', keep: '1h' });
    }
    await send(instanceUrl(writer, 's', 'away'), 'DELETE');
    await writer.program.stop();
    const { instances } = await send(`${(await startRegistry(t, release, options)).url}/v1/services/s`);
    t.strictSame(
      instances.map(({ id, status }) => `${id}=${status}`),
      ['here=DOWN'],
    );
  });

  t.test(`the data folder of ${release.name}`, async (t) => {
    const options = { flags: ['--data-dir', temporaryFolder(t)] };
    // A start rewrites the journal, so this leaves both rewritten and appended entries, and a stale lock.
    const first = await startRegistry(t, release, options);
    await fill(first, 'rewritten');
    await first.program.stop();
    const second = await startRegistry(t, release, options);
    await fill(second, 'appended');
    const read = (node) => Promise.all(['rewritten', 'appended'].map((name) => recordsOf(node, name)));
    const written = await read(second);
    await second.program.stop('SIGKILL');

    const upgraded = await startRegistry(t, today, options);
    for (const [index, records] of (await read(upgraded)).entries())
      assertSameRecords(t, { [release.name]: written[index], today: records });
    const held = instanceUrl(upgraded, 'appended', 'held');
    await send(`${held}/status`, 'DELETE');
    t.has(await send(held), { status: 'UP' }, 'an override is still told from the instance’s own status');
  });

  t.test(`the cache file of ${release.name}`, async (t) => {
    const registry = await startRegistry(t, release);
    await fill(registry, 'orders');
    const cacheFile = join(temporaryFolder(t), 'instances.json');
    const listWith = async (build) => {
      const { createClient } = await build.import('waypost/client');
      const client = createClient({ registry: { url: registry.url, cacheFile }, logger: memoryLogger() });
      const instances = await client.instances('orders').finally(() => client.close());
      return Object.fromEntries(instances.map((instance) => [instance.id, instance]));
    };
    await listWith(release);
    await until(() => existsSync(cacheFile));
    await registry.program.stop();

    const [was, now] = [await listWith(release), await listWith(today)];
    t.strictSame(Object.keys(now).sort(), ['full/é 1', 'spring'], 'serves with the registry down');
    assertKept(t, leavesOf(was), leavesOf(now), 'values');
  });
}
