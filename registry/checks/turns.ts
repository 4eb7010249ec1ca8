import type { Cancel, Clock } from '../../core/clock.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';

/** Probes that are due may start this far ahead of their pace, which is a few milliseconds of work. */
const BURST_MS = 10;

/** Starts a probe, and calls `ended` later, whatever becomes of it. */
export type Turn = (ended: () => void) => void;

/**
 * Bounds the probes under way, and their rate. Those of failing instances get half of the places at most,
 * since each may hold one for a whole timeout.
 */
export class Turns {
  readonly #limits: RegistrySettings['checks'];
  readonly #clock: Clock;
  readonly #sound = new Set<Turn>();
  readonly #failing = new Set<Turn>();
  #running = 0;
  #runningFailing = 0;
  #wasFailingLast = false;
  #nextAtMs = -Infinity;
  #cancelWait: Cancel | undefined;

  constructor(limits: RegistrySettings['checks'], clock: Clock) {
    this.#limits = limits;
    this.#clock = clock;
  }

  get waiting(): number {
    return this.#sound.size + this.#failing.size;
  }

  add(turn: Turn, isFailing: boolean): void {
    (isFailing ? this.#failing : this.#sound).add(turn);
    this.#serve();
  }

  withdraw(turn: Turn): void {
    this.#sound.delete(turn);
    this.#failing.delete(turn);
  }

  close(): void {
    this.#sound.clear();
    this.#failing.clear();
    this.#cancelWait?.();
  }

  #serve(): void {
    while (this.#cancelWait === undefined && this.#running < this.#limits.maxConcurrent) {
      const hasRoom = this.#failing.size > 0 && this.#runningFailing < this.#limits.maxConcurrent / 2;
      const isFailing = hasRoom && (this.#sound.size === 0 || !this.#wasFailingLast);
      const [turn] = isFailing ? this.#failing : this.#sound;
      if (turn === undefined) return;
      const nowMs = this.#clock.nowMs();
      if (this.#nextAtMs > nowMs + BURST_MS) return void this.#wait(this.#nextAtMs - BURST_MS - nowMs);
      this.#nextAtMs = Math.max(this.#nextAtMs, nowMs) + 1000 / this.#limits.maxPerSecond;
      this.#start(turn, isFailing);
    }
  }

  #wait(ms: number): void {
    this.#cancelWait = this.#clock.after(Math.ceil(ms), () => {
      this.#cancelWait = undefined;
      this.#serve();
    });
  }

  #start(turn: Turn, isFailing: boolean): void {
    this.withdraw(turn);
    this.#wasFailingLast = isFailing;
    this.#running++;
    if (isFailing) this.#runningFailing++;
    turn(() => {
      this.#running--;
      if (isFailing) this.#runningFailing--;
      this.#serve();
    });
  }
}
