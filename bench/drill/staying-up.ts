import { setTimeout as delay } from 'node:timers/promises';
import { until } from '../../harness/until.js';
import { Scene } from '../scene/scene.js';
import { HARDSHIPS, type Hardship } from './hardships.js';
import { CALLERS, underLoad } from './load.js';
import { Siege } from './siege.js';
import type { DrillResult } from './stage.js';

/** The time that Kubernetes gives a probe. */
const HEALTH_LIMIT_MS = 1000;

/** One gateway goes through every hardship in turn, while well-behaved callers and a health probe keep asking. */
export async function* stayingUpDrills(): AsyncGenerator<DrillResult> {
  const scene = new Scene();
  try {
    const siege = await Siege.open(scene);
    for (const [name, hardship] of Object.entries(HARDSHIPS)) yield await endure(siege, name, hardship);
  } finally {
    await scene.close();
  }
}

async function endure(siege: Siege, name: string, hardship: Hardship): Promise<DrillResult> {
  let outcome = { held: false, counts: '' };
  let slowestHealthMs = 0;
  let probing = true;
  const probe = async (): Promise<void> => {
    while (probing) {
      const startMs = performance.now();
      const healthy = await siege.healthy().catch(() => false);
      slowestHealthMs = Math.max(slowestHealthMs, healthy ? performance.now() - startMs : Infinity);
      await delay(100);
    }
  };
  const connections = (): Promise<number> => siege.metric(/^waypost_gateway_connections/);
  // One is kept alive by the check that the gateway had started.
  await until(async () => (await connections()) <= 1, { timeoutMs: 60_000, intervalMs: 100 });
  const probed = probe();
  const calls = await underLoad(siege.url, 'shop', ['GET', 'POST'], async () => {
    await until(async () => (await connections()) >= CALLERS);
    await delay(300);
    outcome = await hardship(siege);
    siege.hangUpAll();
    await delay(300);
  }).finally(() => {
    probing = false;
  });
  await probed;
  const failures = calls.map(({ status }) => status).filter((status) => status !== 200);
  const failed = failures.length;
  const statuses = failed > 0 ? ` (${[...new Set(failures)].join(', ')})` : '';
  const tripped = await siege.metric(/^waypost_client_(breakers\{.*open"|ejections_total)/);
  return {
    name,
    passed: outcome.held && failed === 0 && tripped === 0 && slowestHealthMs < HEALTH_LIMIT_MS,
    counts:
      `${outcome.counts}; ${failed} of ${calls.length} well-behaved requests failed${statuses}; ` +
      `health within ${slowestHealthMs.toFixed(0)} ms; ${tripped} breakers open or instances ejected`,
  };
}
