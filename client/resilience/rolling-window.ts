/** As in Hystrix: the window moves in steps of a tenth of its length. */
const BUCKETS = 10;

/** Counts calls and failures over the recent past, in constant time and space. */
export class RollingWindow {
  readonly lengthMs: number;
  calls = 0;
  failures = 0;
  readonly #calls = new Uint32Array(BUCKETS);
  readonly #failures = new Uint32Array(BUCKETS);
  #step = 0;

  constructor(lengthMs: number) {
    this.lengthMs = lengthMs;
  }

  add(failed: boolean, nowMs: number): void {
    const step = Math.floor((nowMs * BUCKETS) / this.lengthMs);
    if (step !== this.#step) this.#moveTo(step);
    const bucket = step % BUCKETS;
    this.calls++;
    this.#calls[bucket] = (this.#calls[bucket] ?? 0) + 1;
    if (!failed) return;
    this.failures++;
    this.#failures[bucket] = (this.#failures[bucket] ?? 0) + 1;
  }

  #moveTo(step: number): void {
    for (let reused = Math.max(this.#step + 1, step - BUCKETS + 1); reused <= step; reused++) {
      const bucket = reused % BUCKETS;
      this.calls -= this.#calls[bucket] ?? 0;
      this.failures -= this.#failures[bucket] ?? 0;
      this.#calls[bucket] = 0;
      this.#failures[bucket] = 0;
    }
    this.#step = step;
  }
}
