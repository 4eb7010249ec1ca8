import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { createClient } from '../../client/index.js';
import { paths } from '../../core/protocol.js';
import { freePort } from '../../harness/processes.js';
import { until } from '../../harness/until.js';
import { judge } from '../measure/report.js';
import { figure, median, percentile } from '../measure/statistics.js';
import { CORE, type Scene } from '../scene/scene.js';
import { enlist, inBulk, runRegistry, type Server } from '../scene/waypost.js';

const WARM_UP_CHANGES = 20;
const CHANGES = 200;

/** Starts watching, calls `seen` with each id as it arrives, and resolves to a function that stops. */
type Watcher = (registry: Server, seen: (id: string) => void) => Promise<() => unknown>;

const libraryWatcher: Watcher = async (registry, seen) => {
  const client = createClient({ registry: registry.url });
  const known = new Set<string>();
  client.watch('shop', (instances) => {
    for (const { id } of instances) if (!known.has(id) && known.add(id)) seen(id);
  });
  await client.instances('shop');
  return () => client.close();
};

/** Only reads the stream: a thousand whole clients on one core would measure that core instead. */
const streamWatcher: Watcher = async (registry, seen) => {
  const request = get(registry.url + paths.watch({ services: ['shop'] }), { agent: false }, (response) => {
    response.setEncoding('utf8').on('data', (text: string) => {
      for (const [id] of text.matchAll(/change-\d+/g)) seen(id);
    });
  });
  await once(request, 'response');
  return () => request.destroy();
};

/** Times each registration from just before it is sent to its arrival at each watcher. */
async function measure(
  target: string,
  limitMs: number,
  from: Server,
  to: Server,
  watcher: Watcher,
  watchers: number,
): Promise<void> {
  const sentAtMs = new Map<string, number>();
  const latenciesMs: number[] = [];
  const seen = (id: string): void =>
    void latenciesMs.push(performance.now() - (sentAtMs.get(id) ?? Number.NaN));
  const stops: (() => unknown)[] = [];
  await inBulk(watchers, async () => stops.push(await watcher(to, seen)));
  for (let change = 1; change <= WARM_UP_CHANGES + CHANGES; change++) {
    sentAtMs.set(`change-${change}`, performance.now());
    await enlist(from, 'shop', { id: `change-${change}`, host: '127.0.0.1', port: change });
    await until(() => latenciesMs.length === change * watchers);
    await delay(10);
  }
  await Promise.all(stops.map((stop) => stop()));
  const measured = latenciesMs.slice(WARM_UP_CHANGES * watchers);
  const p99 = percentile(measured, 99);
  judge(
    `${target}, p99 under ${limitMs} ms`,
    `p99 ${figure(p99)} ms, median ${figure(median(measured))}`,
    p99 < limitMs,
  );
}

export async function propagation(scene: Scene): Promise<void> {
  const quiet = await runRegistry(scene, CORE.measured);
  await measure('A registration reaching a client', 50, quiet, quiet, libraryWatcher, 1);
  const crowded = await runRegistry(scene, CORE.measured);
  await measure('A registration reaching 1,000 watchers', 100, crowded, crowded, streamWatcher, 1000);
}

export async function propagationInCluster(scene: Scene): Promise<void> {
  const port = await freePort();
  const redis = scene.start(CORE.load, ['redis-server', '--bind', '127.0.0.1', '--port', port, '--save', '']);
  await redis.printed(/Ready to accept connections/);
  const flags = ['--redis', `redis://127.0.0.1:${port}`];
  const first = await runRegistry(scene, CORE.measured, { flags });
  const second = await runRegistry(scene, CORE.measured, { flags });
  await measure('A registration reaching a client of another node', 100, first, second, libraryWatcher, 1);
}
