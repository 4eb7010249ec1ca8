import cluster, { type Worker as ClusterWorker } from 'node:cluster';
import { fileURLToPath } from 'node:url';
import { type Clock, every } from '../../../core/clock.js';
import { WaypostError } from '../../../core/errors.js';
import type { Limiter } from '../../edge/rate-limit/limiter.js';
import { Channel, type Port } from './channel.js';
import { closeHandoverOnExit } from './handover.js';
import { LimitDesk } from './limits.js';
import { relayOutput } from './output.js';
import type { PrimaryApi, WorkerApi } from './protocol.js';

const PROGRAM = fileURLToPath(new URL('./main.js', import.meta.url));
/** Far beyond any honest start, reload or report. A worker that takes longer is stuck, and is killed. */
const STUCK_AFTER_MS = 30_000;
const PULSE_INTERVAL_MS = 5000;
/** Well within a scrape's usual 10 s, so one busy worker does not cost the others' metrics. */
const REPORT_TIMEOUT_MS = 2000;

/** The primary's handle on one worker process. */
export class Worker {
  /** Resolves when its code has loaded, or it has exited. */
  readonly loaded: Promise<unknown>;
  /** Resolves to how it ended, such as "exit code 1". */
  readonly exited: Promise<string>;
  readonly #child: ClusterWorker;
  readonly #channel: Channel<WorkerApi, PrimaryApi>;
  readonly #clock: Clock;

  constructor(limiter: Limiter, clock: Clock, onRetire: () => void) {
    const stdio = ['ignore', 'pipe', 'pipe', 'ipc'];
    cluster.setupPrimary({ exec: PROGRAM, args: [], serialization: 'advanced', stdio });
    const child = cluster.fork();
    relayOutput(child.process);
    closeHandoverOnExit(child.process);
    const desk = new LimitDesk(limiter);
    const port: Port = {
      send: (messages, sent) => child.send(messages, sent),
      onMessages: (listener) => void child.on('message', listener),
    };
    this.#child = child;
    this.#clock = clock;
    this.#channel = new Channel<WorkerApi, PrimaryApi>(port, {
      admit: (admission) => desk.admit(admission),
      withdraw: (ticket) => desk.withdraw(ticket),
      loaded: () => void child.emit('loaded'),
      retire: onRetire,
    });
    this.exited = new Promise<string>((resolve) => {
      child.on('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
      // An error without a pid is a failed fork. Others are writes to a dying process, and its exit follows.
      child.on('error', (error) => child.process.pid === undefined && resolve(error.message));
    });
    this.loaded = Promise.race([this.exited, new Promise((resolve) => child.once('loaded', resolve))]);
    void this.exited.then((ending) => {
      desk.withdrawAll();
      this.#channel.close(new WaypostError('WAYPOST_WORKER', `A worker ended with ${ending}.`));
    });
  }

  get pid(): number {
    return this.#child.process.pid ?? 0;
  }

  get dead(): boolean {
    return this.#child.isDead();
  }

  ask<Name extends keyof WorkerApi>(
    method: Name,
    ...argument: Parameters<WorkerApi[Name]>
  ): Promise<Awaited<ReturnType<WorkerApi[Name]>>> {
    const cancelKill = this.#clock.after(STUCK_AFTER_MS, () => this.kill());
    return this.#channel.call(method, ...argument).finally(cancelKill);
  }

  /** A stuck worker holds its callers, and one more that it was being handed. Any question finds it out. */
  killWhenStuck(): void {
    const stop = every(
      this.#clock,
      PULSE_INTERVAL_MS,
      () => void this.ask('discovery').catch(() => undefined),
    );
    void this.exited.then(stop);
  }

  /** Undefined if the report fails or is late. */
  report(topic: string): Promise<unknown> {
    return new Promise((resolve) => {
      const cancelTimeout = this.#clock.after(REPORT_TIMEOUT_MS, () => resolve(undefined));
      void this.ask('report', topic)
        .then(resolve, () => resolve(undefined))
        .finally(cancelTimeout);
    });
  }

  /** `finishMs` is how long its running requests may take. */
  async stop(finishMs: number): Promise<void> {
    const cancelKill = this.#clock.after(finishMs + STUCK_AFTER_MS, () => this.kill());
    await this.loaded;
    this.#channel.call('stop').catch(() => this.kill());
    await this.exited;
    cancelKill();
  }

  kill(): void {
    this.#child.process.kill('SIGKILL');
  }
}
