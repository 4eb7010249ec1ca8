import { setTimeout as delay } from 'node:timers/promises';
import { Client, request } from 'undici';
import { type CallerReport, REPORT_INTERVAL_MS, REPORT_PACE_HEADER } from '../../core/insight.js';
import { paths } from '../../core/protocol.js';
import { atPace } from '../measure/pace.js';
import { judge } from '../measure/report.js';
import { figure, median, withSpread } from '../measure/statistics.js';
import { CORE, processorSeconds, type Scene } from '../scene/scene.js';
import { enlist, inBulk, runRegistry } from '../scene/waypost.js';

const CALLERS = 1_000;
const SERVICES = 200;
const SERVICES_PER_CALLER = 20;
/** The share of callers that have news at each turn, and so report ahead of the registry's pace. */
const WITH_NEWS = 0.05;
const ROUND_MS = 4 * REPORT_INTERVAL_MS;

/** Each service has five calling processes, and one service in fifty is failing. */
function reportOf(caller: number): CallerReport {
  const services = Array.from({ length: SERVICES_PER_CALLER }, (_, nth) => {
    const callee = (caller + 1 + 7 * nth) % SERVICES;
    const errors = callee % 50 === 0 ? 40 : 0;
    const instances = errors > 0 ? [{ id: `10.0.0.${callee}:8080`, calls: 50, errors, ejected: false }] : [];
    return {
      service: `service-${callee}`,
      calls: 150,
      errors,
      meanMs: 4.2,
      slowestMs: 31.5,
      breaker: 'closed',
      endedFailing: errors > 0,
      instances,
    } as const;
  });
  return { process: `process-${caller}`, periodMs: 3 * REPORT_INTERVAL_MS, services };
}

export async function manyReports(scene: Scene): Promise<void> {
  const registry = await runRegistry(scene, CORE.measured);
  await inBulk(CALLERS, (n) => enlist(registry, `service-${n % SERVICES}`, { port: 1 + n }));
  const callers = Array.from({ length: CALLERS }, (_, n) => ({
    dueAtMs: 0,
    connection: new Client(registry.url),
    options: {
      method: 'POST',
      path: paths.reports(`service-${n % SERVICES}`),
      body: JSON.stringify(reportOf(n)),
    },
  }));
  const stopReports = atPace((CALLERS * 1000) / REPORT_INTERVAL_MS, async (turn) => {
    const caller = callers[turn % CALLERS];
    const nowMs = performance.now();
    if (caller === undefined || (nowMs < caller.dueAtMs && Math.random() >= WITH_NEWS)) return;
    const { statusCode, headers, body } = await caller.connection.request(caller.options);
    await body.dump();
    if (statusCode !== 204) throw new Error(`A report was answered ${statusCode}.`);
    caller.dueAtMs =
      nowMs + (Number(headers[REPORT_PACE_HEADER]) - REPORT_INTERVAL_MS) * (1 - Math.random() / 4);
  });
  // As an open dashboard does.
  const stopReading = atPace(1, async () => (await request(registry.url + paths.problems)).body.dump());
  await delay(ROUND_MS);
  const percents: number[] = [];
  for (let round = 0; round < 3; round++) {
    const before = processorSeconds(registry.program);
    await delay(ROUND_MS);
    percents.push((100_000 * (processorSeconds(registry.program) - before)) / ROUND_MS);
  }
  await Promise.all([stopReports(), stopReading()]);
  await Promise.all(callers.map(({ connection }) => connection.close()));
  judge(
    `${figure(CALLERS)} callers of ${SERVICES_PER_CALLER} services take under 10% of a core`,
    `${withSpread(percents)}%`,
    median(percents) < 10,
  );
}
