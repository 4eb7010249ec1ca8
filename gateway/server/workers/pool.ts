import { isDeepStrictEqual } from 'node:util';
import Fastify from 'fastify';
import { backoffMs, type Cancel } from '../../../core/clock.js';
import { messageOf, SettingsError } from '../../../core/errors.js';
import { type Listening, listen } from '../../../core/listener/listen.js';
import type { Settings } from '../../../core/settings/schema/index.js';
import { logMetric } from '../../../core/telemetry/metrics.js';
import { MemoryLimiter } from '../../edge/rate-limit/limiter.js';
import type { Inspector } from '../../explain/inspector.js';
import { HttpError } from '../../http/errors.js';
import { ChangeQueue } from '../../reload/queue.js';
import type { Version } from '../../reload/version.js';
import type { Gather, TelemetryReport } from '../../telemetry/reports.js';
import type { Serving, ServingParts } from '../serving/serving.js';
import { Worker } from './worker.js';

const FIRST_RESTART_PAUSE_MS = 100;
const LONGEST_RESTART_PAUSE_MS = 5000;
/** A death this long after the one before is not part of a crash loop. */
const CALM_AFTER_MS = 30_000;

/** Keeps the set number of workers running, all on the same settings. */
export class WorkerPool implements Serving {
  readonly inspect: Inspector = {
    routes: () => this.#anyWorker((worker) => worker.ask('routes')),
    routeDetails: () => this.#anyWorker((worker) => worker.ask('routeDetails')),
    filters: () => this.#anyWorker((worker) => worker.ask('filters')),
    explain: (probe) => this.#anyWorker((worker) => worker.ask('explain', probe)),
    discovery: () => this.#anyWorker((worker) => worker.ask('discovery')),
  };
  /** The workers that take requests. */
  readonly #serving = new Set<Worker>();
  /** Also those that are starting or finishing. */
  readonly #running = new Set<Worker>();
  readonly #retiring = new WeakSet<Worker>();
  readonly #restarts = new Set<Cancel>();
  /** Starts and reloads take turns, so no worker starts on settings that are about to be replaced or refused. */
  readonly #changes = new ChangeQueue();
  readonly #limiter: MemoryLimiter;
  readonly #parts: ServingParts;
  /** What the workers serve, and so what a new one starts with. */
  #version: Version;
  /** A version that came while no worker lived to judge it. It may be the cure, so the next one tries it. */
  #untried: Version | undefined;
  #recentDeaths = 0;
  #lastDeathAtMs = Number.NEGATIVE_INFINITY;
  #unready = false;
  #closed = false;

  constructor(first: Version, parts: ServingParts) {
    if (parts.filters?.length || parts.local) {
      throw new SettingsError(
        'gateway.workers: expected 1, as code given in this process cannot run in others.',
      );
    }
    this.#version = first;
    this.#parts = parts;
    this.#limiter = new MemoryLimiter(parts);
  }

  /** Rejects with the first worker's error, such as a port in use. */
  async listen(): Promise<Listening> {
    const { gateway } = this.#settings;
    const port = gateway.port || (await unusedPort(gateway.host));
    this.#version = { ...this.#version, settings: { ...this.#settings, gateway: { ...gateway, port } } };
    this.#limiter.configure(gateway);
    const first = this.#enlist(this.#fork());
    const others = Array.from({ length: gateway.workers - 1 }, () => this.#enlist(this.#fork()));
    const [listening] = await Promise.all([first, ...others]);
    return listening;
  }

  /** No worker moves until all can. */
  apply(next: Version): Promise<readonly string[]> {
    return this.#changes.run(async () => {
      const version = { ...next, settings: withStartOf(this.#settings, next.settings) };
      const answers = await this.#askAll((worker) => worker.ask('prepare', version));
      const [code] = answers;
      this.#untried = code === undefined ? version : undefined;
      if (code === undefined) throw new HttpError(503, 'No worker is answering.');
      if (answers.some(({ sources }) => !isDeepStrictEqual(sources, code.sources))) {
        const problems = new Set(answers.flatMap(({ problems }) => problems));
        throw new SettingsError(`Not every worker can load the same code. ${[...problems].join(' ')}`);
      }
      await this.#askAll((worker) => worker.ask('commit'));
      this.#version = { ...version, code: code.sources };
      this.#limiter.configure(version.settings.gateway);
      return code.problems;
    });
  }

  readonly gather: Gather = async (topic) => {
    const reports = [...this.#serving].map(async (worker) => ({
      worker: worker.pid,
      value: await worker.report(topic),
    }));
    const answers = (await Promise.all(reports)).filter(({ value }) => value !== undefined);
    // The primary writes the log for all, so it is the one that drops lines.
    const own: TelemetryReport = { topic: 'metrics', metrics: [logMetric()] };
    return topic === own.topic ? [...answers, { worker: process.pid, value: own }] : answers;
  };

  turnUnready(): void {
    this.#unready = true;
    // One that cannot be told is dead or about to be killed, and its successor is told as it starts.
    for (const worker of this.#serving) worker.ask('turnUnready').catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const cancel of this.#restarts) cancel();
    await Promise.all(
      [...this.#running].map((worker) => worker.stop(this.#settings.gateway.shutdown.timeout)),
    );
    this.#limiter.close();
  }

  get #settings(): Settings {
    return this.#version.settings;
  }

  #anyWorker<Answer>(ask: (worker: Worker) => Promise<Answer>): Promise<Answer> {
    return Promise.any([...this.#serving].map(ask)).catch(() => {
      throw new HttpError(503, 'No worker is answering.');
    });
  }

  /** Waits for all, and throws the first refusal. A worker that died meanwhile has no say. */
  async #askAll<Answer>(ask: (worker: Worker) => Promise<Answer>): Promise<Answer[]> {
    const workers = [...this.#serving];
    return (await Promise.allSettled(workers.map(ask))).flatMap((outcome, at) => {
      if (outcome.status === 'fulfilled') return [outcome.value];
      if (workers[at]?.dead) return [];
      throw outcome.reason;
    });
  }

  #fork(): Worker {
    const worker: Worker = new Worker(this.#limiter, this.#parts.clock, () => void this.#retire(worker));
    this.#running.add(worker);
    void worker.exited.then((ending) => {
      this.#running.delete(worker);
      if (!this.#serving.delete(worker) || this.#retiring.has(worker) || this.#closed) return;
      this.#parts.logger.error({ worker: worker.pid }, `A worker ended with ${ending}; starting another`);
      this.#replaceSoon();
    });
    return worker;
  }

  async #enlist(worker: Worker): Promise<Listening> {
    await worker.loaded;
    const version = this.#untried ?? this.#version;
    this.#untried = undefined;
    const listening = await worker.ask('start', version);
    this.#version = version;
    this.#serving.add(worker);
    if (this.#unready) this.turnUnready();
    worker.killWhenStuck();
    this.#parts.logger.info({ worker: worker.pid }, 'A worker is ready');
    return listening;
  }

  async #replace(): Promise<void> {
    if (this.#closed) return;
    const worker = this.#fork();
    try {
      await worker.loaded;
      await this.#changes.run(async () => this.#closed || (await this.#enlist(worker)));
    } catch (error) {
      worker.kill();
      if (this.#closed) return;
      this.#parts.logger.error(`A new worker could not start; trying again. ${messageOf(error)}`);
      this.#replaceSoon();
    }
  }

  #replaceSoon(): void {
    const { clock, random } = this.#parts;
    if (clock.nowMs() - this.#lastDeathAtMs > CALM_AFTER_MS) this.#recentDeaths = 0;
    this.#lastDeathAtMs = clock.nowMs();
    const pauseMs = backoffMs(this.#recentDeaths++, FIRST_RESTART_PAUSE_MS, LONGEST_RESTART_PAUSE_MS, random);
    const cancel = clock.after(pauseMs, () => {
      this.#restarts.delete(cancel);
      void this.#replace();
    });
    this.#restarts.add(cancel);
  }

  /** The successor comes first, so the port is never unattended. */
  async #retire(worker: Worker): Promise<void> {
    if (!this.#serving.has(worker) || this.#retiring.has(worker)) return;
    this.#retiring.add(worker);
    await this.#replace();
    if (this.#closed) return;
    this.#serving.delete(worker);
    await worker.stop(this.#settings.gateway.shutdown.timeout);
  }
}

/** A change to these waits for a restart, so a worker started later must not take it up alone. */
function withStartOf({ gateway, registry, instance, tracing, log }: Settings, next: Settings): Settings {
  const { host, port } = gateway;
  const { headerSize, headersTimeout, keepAliveTimeout } = gateway.limits;
  const limits = { ...next.gateway.limits, headerSize, headersTimeout, keepAliveTimeout };
  const tls = gateway.tls && (next.gateway.tls ?? gateway.tls);
  return { ...next, registry, instance, tracing, log, gateway: { ...next.gateway, host, port, tls, limits } };
}

/** Port 0 is settled here, or the gateway would move to another port if all its workers died together. */
async function unusedPort(host: string): Promise<number> {
  const probe = Fastify();
  const { port } = await listen(probe, 'gateway', { host, port: 0 });
  await probe.close();
  return port;
}
