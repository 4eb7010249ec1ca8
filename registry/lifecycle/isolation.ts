import type { Writable } from 'node:stream';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import type { Cluster } from '../table/cluster.js';

const ISOLATED = 'event: isolated\ndata: {}\n\n';
const CHECK_INTERVAL_MS = 500;
/** A dropped connection is back sooner, and is no reason for a whole fleet to move. */
const CHECKS_BEFORE_TELLING = 3;
/** Each telling makes every instance ask the other nodes, in vain if Redis is away for them all. */
const CHECKS_BETWEEN_TELLINGS = 30;
/** Time to ask another node how it is. */
const MOVE_MS = 500;

/** Tells instances when this node is cut off from Redis, so that they can move to another. */
export class Isolation {
  readonly close: Cancel;
  readonly #clock: Clock;
  readonly #outputs = new Set<Writable>();
  readonly #toldAtMs = new WeakMap<Writable, number>();
  #failedChecks = 0;

  constructor(cluster: Cluster, clock: Clock) {
    this.#clock = clock;
    this.close = every(clock, CHECK_INTERVAL_MS, () => {
      this.#failedChecks = cluster.isCutOff() ? this.#failedChecks + 1 : 0;
      if (this.#failedChecks % CHECKS_BETWEEN_TELLINGS !== CHECKS_BEFORE_TELLING) return;
      for (const output of this.#outputs) this.#tell(output);
    });
  }

  add(output: Writable): void {
    this.#outputs.add(output.on('close', () => this.#outputs.delete(output)));
    if (this.#failedChecks >= CHECKS_BEFORE_TELLING) this.#tell(output);
  }

  /** Whether an end of this connection now is more likely a move than a crash. */
  explainsEndOf(output: Writable): boolean {
    return this.#clock.nowMs() - (this.#toldAtMs.get(output) ?? -Infinity) < MOVE_MS;
  }

  #tell(output: Writable): void {
    if (!output.writable || output.writableNeedDrain) return;
    output.write(ISOLATED);
    this.#toldAtMs.set(output, this.#clock.nowMs());
  }
}
