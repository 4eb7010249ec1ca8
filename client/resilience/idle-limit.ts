import type { Cancel, Clock } from '../../core/clock.js';

/** Fires when a stream has not moved for `limitMs`. Movement only notes the time; it sets no timer. */
export class IdleLimit {
  readonly #clock: Clock;
  readonly #limitMs: number;
  readonly #onExpiry: () => void;
  #movedAtMs: number;
  #cancel: Cancel;

  constructor(clock: Clock, limitMs: number, nowMs: number, onExpiry: () => void) {
    this.#clock = clock;
    this.#limitMs = limitMs;
    this.#onExpiry = onExpiry;
    this.#movedAtMs = nowMs;
    this.#cancel = clock.after(limitMs, () => this.#check());
  }

  moved(): void {
    this.#movedAtMs = this.#clock.nowMs();
  }

  cancel(): void {
    this.#cancel();
  }

  #check(): void {
    const leftMs = this.#movedAtMs + this.#limitMs - this.#clock.nowMs();
    if (leftMs > 0) this.#cancel = this.#clock.after(leftMs, () => this.#check());
    else this.#onExpiry();
  }
}
