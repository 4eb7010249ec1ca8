import type { Cancel, Clock } from '../../core/clock.js';

/** A time limit that can be paused. An infinite one sets no timer. */
export class Deadline {
  readonly limitMs: number;
  readonly #clock: Clock;
  readonly #onExpiry: () => void;
  #leftMs: number;
  #runningSinceMs = 0;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, limitMs: number, onExpiry: () => void) {
    this.limitMs = limitMs;
    this.#clock = clock;
    this.#onExpiry = onExpiry;
    this.#leftMs = limitMs;
  }

  remainingMs(nowMs: number): number {
    return this.#cancel === undefined ? this.#leftMs : this.#leftMs - (nowMs - this.#runningSinceMs);
  }

  run(nowMs: number): void {
    if (this.#cancel !== undefined || this.#leftMs === Number.POSITIVE_INFINITY) return;
    this.#runningSinceMs = nowMs;
    this.#cancel = this.#clock.after(this.#leftMs, this.#onExpiry);
  }

  pause(nowMs: number): void {
    this.#leftMs = this.remainingMs(nowMs);
    this.#cancel?.();
    this.#cancel = undefined;
  }
}

/** Settings spell "no limit" as 0. */
export function orUnlimited(limitMs: number): number {
  return limitMs === 0 ? Number.POSITIVE_INFINITY : limitMs;
}
