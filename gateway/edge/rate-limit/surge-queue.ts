import type { Cancel, Clock } from '../../../core/clock.js';
import type { Counter } from './counter.js';

export interface Waiter {
  readonly giveUpAtMs: number;
  /** Called once: with the moment of its turn, or with nothing if it leaves without one. */
  leave(turnAtMs?: number): void;
}

/** The requests waiting for one count, let go in order of arrival at the limit's pace. */
export class SurgeQueue {
  readonly counter: Counter;
  readonly #clock: Clock;
  readonly #waiters = new Set<Waiter>();
  #cancelTimer: Cancel | undefined;

  constructor(counter: Counter, clock: Clock) {
    this.counter = counter;
    this.#clock = clock;
  }

  get size(): number {
    return this.#waiters.size;
  }

  join(waiter: Waiter): void {
    this.#waiters.add(waiter);
    if (this.size === 1) this.#awaitNextTurn();
  }

  dismiss(waiter: Waiter, turnAtMs?: number): void {
    if (!this.#waiters.delete(waiter)) return;
    if (this.size === 0) this.#cancelTimer?.();
    waiter.leave(turnAtMs);
  }

  dismissAll(): void {
    for (const waiter of this.#waiters) this.dismiss(waiter);
  }

  #awaitNextTurn(): void {
    this.#cancelTimer = this.#clock.after(this.counter.nextTurnAtMs - this.#clock.nowMs(), () =>
      this.#release(),
    );
  }

  /** A loop, because at a high limit several turns fall within one tick of the timer. */
  #release(): void {
    const nowMs = this.#clock.nowMs();
    this.counter.advanceTo(nowMs);
    for (const waiter of this.#waiters) {
      const turnAtMs = this.counter.nextTurnAtMs;
      // Other gateways may have taken the turns that this request was counting on.
      if (turnAtMs > waiter.giveUpAtMs) this.dismiss(waiter);
      else if (turnAtMs <= nowMs) this.dismiss(waiter, turnAtMs);
      else break;
    }
    if (this.size > 0) this.#awaitNextTurn();
  }
}
