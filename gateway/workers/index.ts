import Fastify from 'fastify';
import type { Clock } from '../../core/clock.js';
import { SettingsError } from '../../core/errors.js';
import { listen } from '../../core/listener/listen.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { HttpError } from '../errors.js';
import type { Serving, ServingParts } from '../serving.js';
import { WorkerPool } from './pool.js';
import type { Worker } from './worker.js';

/** Well within a scrape's usual 10 s, so one busy worker does not cost the others' metrics. */
const REPORT_TIMEOUT_MS = 2000;

/** Serves from `gateway.workers` processes, behind the same interface as one. */
export async function startWorkers(settings: Settings, parts: ServingParts): Promise<Serving> {
  if (parts.filters?.length || parts.local) {
    throw new SettingsError(
      'gateway.workers: expected 1, as code given in this process cannot run in others.',
    );
  }
  const port = settings.gateway.port || (await unusedPort(settings.gateway.host));
  const pool = new WorkerPool({ ...settings, gateway: { ...settings.gateway, port } }, parts);
  const listening = await pool.start().catch(async (error: unknown) => {
    await pool.close();
    throw error;
  });
  const anyWorker = <Answer>(ask: (worker: Worker) => Promise<Answer>): Promise<Answer> =>
    Promise.any([...pool.serving].map(ask)).catch(() => {
      throw new HttpError(503, 'No worker is answering.');
    });
  return {
    ...listening,
    apply: (next) => pool.apply(next),
    close: () => pool.close(),
    async gather(topic) {
      const reports = await Promise.all(
        [...pool.serving].map((worker) => report(worker, topic, parts.clock)),
      );
      return reports.filter(({ value }) => value !== undefined);
    },
    inspect: {
      routes: () => anyWorker((worker) => worker.ask('routes')),
      routeDetails: () => anyWorker((worker) => worker.ask('routeDetails')),
      filters: () => anyWorker((worker) => worker.ask('filters')),
      explain: (probe) => anyWorker((worker) => worker.ask('explain', probe)),
      discovery: () => anyWorker((worker) => worker.ask('discovery')),
    },
  };
}

function report(worker: Worker, topic: string, clock: Clock): Promise<{ worker: number; value: unknown }> {
  return new Promise((resolve) => {
    const finish = (value?: unknown): void => {
      cancelTimeout();
      resolve({ worker: worker.pid, value });
    };
    const cancelTimeout = clock.after(REPORT_TIMEOUT_MS, finish);
    worker.ask('report', topic).then(finish, () => finish());
  });
}

/** Port 0 is settled here, or the gateway would move to another port if all its workers died together. */
async function unusedPort(host: string): Promise<number> {
  const probe = Fastify();
  const { port } = await listen(probe, 'gateway', { host, port: 0 });
  await probe.close();
  return port;
}
