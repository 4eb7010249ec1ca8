import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { type Cancel, systemClock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';

export const SAMPLE_INSTANCES: Readonly<Record<string, number>> = { catalog: 3, orders: 1, stock: 1 };
/** Long enough to watch a killed instance turn suspect and lose its 15 s lease. */
const REPLACE_AFTER_MS = 20_000;

/** The demo's services. One that ends is replaced, as a supervisor would. */
export class Samples {
  readonly #children = new Set<ChildProcess>();
  readonly #replacements = new Set<Cancel>();
  readonly #registryUrl: string;
  readonly #logger: Logger;
  #closed = false;

  constructor(registryUrl: string, logger: Logger) {
    this.#registryUrl = registryUrl;
    this.#logger = logger;
    for (const [service, count] of Object.entries(SAMPLE_INSTANCES)) {
      for (let started = 0; started < count; started++) this.#start(service);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const cancel of this.#replacements) cancel();
    await Promise.all([...this.#children].map((child) => child.kill() && once(child, 'exit')));
  }

  #start(service: string): void {
    const child = fork(new URL('./service.js', import.meta.url), [service, this.#registryUrl]);
    this.#children.add(child);
    child.once('exit', () => {
      this.#children.delete(child);
      if (this.#closed) return;
      this.#logger.info(`${service}-${child.pid} has ended. Another starts in ${REPLACE_AFTER_MS / 1000} s.`);
      const cancel = systemClock.after(REPLACE_AFTER_MS, () => {
        this.#replacements.delete(cancel);
        this.#start(service);
      });
      this.#replacements.add(cancel);
    });
  }
}
