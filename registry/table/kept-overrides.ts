import type { Cancel, Clock } from '../../core/clock.js';
import type { Status } from '../../core/instance.js';

export interface KeptOverride {
  readonly status: Status;
  /** For how long it outlives its record, each time that is removed. */
  readonly keepMs: number;
  /** How much of that is left. */
  readonly leftMs: number;
  readonly by?: string | undefined;
}

/** The overrides that wait for a removed instance to register again, by its key. */
export class KeptOverrides {
  readonly #capacity: number;
  readonly #clock: Clock;
  readonly #waiting = new Map<string, Omit<KeptOverride, 'leftMs'> & { endsAtMs: number }>();
  readonly #listeners = new Set<(key: string) => void>();

  /** Beyond `capacity`, the one that has waited longest is dropped. */
  constructor(capacity: number, clock: Clock) {
    this.#capacity = capacity;
    this.#clock = clock;
  }

  get(key: string): KeptOverride | undefined {
    const kept = this.#waiting.get(key);
    if (kept === undefined) return undefined;
    const leftMs = kept.endsAtMs - this.#clock.nowMs();
    if (leftMs > 0) return { status: kept.status, keepMs: kept.keepMs, leftMs, by: kept.by };
    this.#waiting.delete(key);
    return undefined;
  }

  keys(): string[] {
    return [...this.#waiting.keys()].filter((key) => this.get(key) !== undefined);
  }

  set(key: string, { status, keepMs, leftMs, by }: KeptOverride): void {
    this.#waiting.set(key, { status, keepMs, by, endsAtMs: this.#clock.nowMs() + Math.min(leftMs, keepMs) });
    for (const oldest of this.#waiting.keys()) {
      if (this.#waiting.size <= this.#capacity) break;
      this.#waiting.delete(oldest);
    }
  }

  forget(key: string): void {
    this.#waiting.delete(key);
  }

  /** An operator's word. With no record there is no change to log, so stores hear of it through `onLift`. */
  lift(key: string): boolean {
    if (this.get(key) === undefined) return false;
    this.forget(key);
    for (const listener of this.#listeners) listener(key);
    return true;
  }

  onLift(listener: (key: string) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}
