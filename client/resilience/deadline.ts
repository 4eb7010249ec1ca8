import type { Cancel, Clock } from '../../core/clock.js';

const NEVER = Number.POSITIVE_INFINITY;

export interface DeadlineOwner {
  /** `idle` tells that it was the limit on silence which ran out, and `lateMs` how long ago it did. */
  onExpiry(idle: boolean, lateMs: number): void;
}

/**
 * A time limit that can be paused, during which a limit on silence can take its place. One timer serves
 * both. A later expiry only notes the time, so an ordinary call sets one timer and moving bytes set none.
 */
export class Deadline {
  #clock: Clock;
  readonly #owner: DeadlineOwner;
  #running = false;
  #leftMs: number;
  #idleMs = NEVER;
  #sinceMs = 0;
  #timerDueAtMs = NEVER;
  #cancelTimer: Cancel | undefined;

  /** An infinite limit sets no timer. */
  constructor(clock: Clock, limitMs: number, owner: DeadlineOwner) {
    this.#clock = clock;
    this.#owner = owner;
    this.#leftMs = limitMs;
  }

  remainingMs(nowMs: number): number {
    return this.#running ? this.#leftMs - (nowMs - this.#sinceMs) : this.#leftMs;
  }

  run(nowMs: number): void {
    if (this.#running) return;
    this.#running = true;
    this.#sinceMs = nowMs;
    this.#wakeWithin(this.#leftMs, nowMs);
  }

  /** Until it runs again, it expires only if nothing has `moved` for `idleMs`. */
  pause(nowMs: number, idleMs: number): void {
    this.#leftMs = this.remainingMs(nowMs);
    this.#running = false;
    this.#idleMs = idleMs;
    this.#sinceMs = nowMs;
    this.#wakeWithin(idleMs, nowMs);
  }

  moved(): void {
    if (!this.#running) this.#sinceMs = this.#clock.nowMs();
  }

  /** Moves the timer to another clock that tells the same time. */
  moveTo(clock: Clock): void {
    const dueAtMs = this.#timerDueAtMs;
    if (clock === this.#clock) return;
    this.#clock = clock;
    if (!Number.isFinite(dueAtMs)) return;
    this.#cancelTimer?.();
    this.#cancelTimer = clock.after(dueAtMs - clock.nowMs(), () => this.#wake());
  }

  /** For good: nothing sets the timer again. */
  stop(): void {
    this.#cancelTimer?.();
    this.#timerDueAtMs = -NEVER;
  }

  #wakeWithin(delayMs: number, nowMs: number): void {
    if (nowMs + delayMs >= this.#timerDueAtMs) return;
    this.#cancelTimer?.();
    this.#timerDueAtMs = nowMs + delayMs;
    this.#cancelTimer = this.#clock.after(delayMs, () => this.#wake());
  }

  #wake(): void {
    const dueAtMs = this.#sinceMs + (this.#running ? this.#leftMs : this.#idleMs);
    const postponed = dueAtMs > this.#timerDueAtMs;
    const nowMs = this.#clock.nowMs();
    this.#timerDueAtMs = NEVER;
    if (postponed && dueAtMs > nowMs) this.#wakeWithin(dueAtMs - nowMs, nowMs);
    else this.#owner.onExpiry(!this.#running, nowMs - dueAtMs);
  }
}

/** Settings spell "no limit" as 0. */
export function orUnlimited(limitMs: number): number {
  return limitMs === 0 ? NEVER : limitMs;
}
