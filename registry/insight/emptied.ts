import type { Clock } from '../../core/clock.js';
import type { EmptiedService } from '../../core/insight.js';

/** Long enough for whoever was paged to look, and for an alert to fire. */
export const EMPTIED_FOR_MS = 3_600_000;
const MOST_EMPTIED = 10_000;

/** The services that have lately lost their last instance, and so are no longer in the table. */
export class Emptied {
  readonly #clock: Clock;
  /** The oldest first. */
  readonly #byName = new Map<string, { service: EmptiedService; endsAtMs: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(name: string, reason: string): void {
    const service = { name, since: this.#clock.wallMs(), reason };
    this.#byName.set(name, { service, endsAtMs: this.#clock.nowMs() + EMPTIED_FOR_MS });
    this.#trim();
  }

  delete(name: string): void {
    this.#byName.delete(name);
  }

  list(): EmptiedService[] {
    this.#trim();
    return Array.from(this.#byName.values(), ({ service }) => service);
  }

  #trim(): void {
    for (const [name, { endsAtMs }] of this.#byName) {
      if (endsAtMs > this.#clock.nowMs() && this.#byName.size <= MOST_EMPTIED) break;
      this.#byName.delete(name);
    }
  }
}
