import { setTimeout as delay } from 'node:timers/promises';
import { paths } from '../../core/protocol.js';
import { freePort } from '../../harness/processes.js';
import { atPace } from '../measure/pace.js';
import { judge, printTable } from '../measure/report.js';
import { figure, percentile } from '../measure/statistics.js';
import {
  benchProgram,
  CORE,
  listening,
  processorSeconds,
  residentMegabytes,
  type Scene,
} from '../scene/scene.js';
import { enlist, inBulk, runRegistry, type Server, send } from '../scene/waypost.js';

const FLEET = 10_000;
const INTERVAL_SECONDS = 10;
const MEASURED_SECONDS = 3 * INTERVAL_SECONDS;
/** Each is an address and a port with 100 instances, as if a host ran that many. */
const PORTS = 100;
const BEATING = 1_000;
/** As many as a second fleet of that size would send through Eureka's API. */
const HEARTBEATS_PER_SECOND = FLEET / 30;

async function probeCounts({ url }: Server): Promise<{ passed: number; failed: number }> {
  const text = await (await fetch(`${url}/metrics`)).text();
  const counts = { passed: 0, failed: 0 };
  for (const [, outcome, count] of text.matchAll(/^waypost_registry_probes_total\{outcome="(\w+)"\} (\d+)/gm))
    counts[outcome === 'passed' ? 'passed' : 'failed'] += Number(count);
  return counts;
}

/** A registry on one core probes a fleet over HTTP, each probe on a new connection, while others send heartbeats. */
export async function probedFleet(scene: Scene): Promise<void> {
  const ports = new Set<number>();
  while (ports.size < PORTS) ports.add(await freePort());
  const portList = [...ports];
  scene.start(CORE.load, benchProgram('healthy', ...ports));
  for (const port of ports) await listening(port);
  const registry = await runRegistry(scene, CORE.measured);
  const check = { http: '/ready', interval: `${INTERVAL_SECONDS}s` };
  await inBulk(FLEET, (n) =>
    enlist(registry, `service-${n % PORTS}`, {
      id: `i${n}`,
      port: portList[n % PORTS] ?? 0,
      lease: '30s',
      check,
    }),
  );
  await inBulk(BEATING, (n) => enlist(registry, 'beating', { id: `i${n}`, port: 1 + n }));

  let heartbeatsMs: number[] = [];
  const stopHeartbeats = atPace(HEARTBEATS_PER_SECOND, async (turn) => {
    const startMs = performance.now();
    await send('POST', registry.url + paths.renew('beating', `i${turn % BEATING}`));
    heartbeatsMs.push(performance.now() - startMs);
  });
  await delay(INTERVAL_SECONDS * 1000);
  const before = await probeCounts(registry);
  const [startMs, startSeconds] = [performance.now(), processorSeconds(registry.program)];
  heartbeatsMs = [];
  await delay(MEASURED_SECONDS * 1000);
  await stopHeartbeats();
  const after = await probeCounts(registry);
  const seconds = (performance.now() - startMs) / 1000;
  const busy = (100 * (processorSeconds(registry.program) - startSeconds)) / seconds;
  const rate = (after.passed - before.passed) / seconds;
  const [p50, p99] = [percentile(heartbeatsMs, 50), percentile(heartbeatsMs, 99)];
  printTable(
    `${figure(FLEET)} instances, each probed every ${INTERVAL_SECONDS} s`,
    ['Probes/s', 'Failed', 'Core, %', 'Memory, MB', 'Heartbeat p50, ms', 'p99, ms'],
    [[rate, after.failed, busy, residentMegabytes(registry.program), p50, p99].map(figure)],
  );
  const isKeptUp = rate >= (0.98 * FLEET) / INTERVAL_SECONDS && after.failed === 0;
  judge('Every instance probed on time', `${figure(rate)} a second`, isKeptUp);
  judge('Heartbeat p99 under 50 ms meanwhile', `${figure(p99)} ms`, p99 < 50);
}
