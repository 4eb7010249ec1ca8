import type { Instance } from '../../core/instance.js';
import { ConnectionPool } from '../transport/connection-pool.js';
import { FailureRecord } from './health.js';
import { Latency } from './latency.js';

/** An instance that is UP, with all that this process has learnt about it. */
export class Backend {
  instance: Instance;
  readonly origin: string;
  readonly pool: ConnectionPool;
  /** Where slow start counts from. */
  readonly joinedAtMs: number;
  /** A lot drawn once. The lowest form the `subset`, which so stays put as others come and go. */
  readonly lot: number;
  readonly latency = new Latency();
  health = new FailureRecord();
  answersPings = true;
  /** The instance's weight, reduced during slow start. */
  weight = 1;
  attempts = 0;
  failures = 0;
  /** Requests whose response has not ended. */
  inFlight = 0;
  /** Requests whose response has not begun. */
  waiting = 0;
  #progressAtMs = 0;
  #whenQuiet: PromiseLike<void> | undefined;
  #onQuiet: (() => void) | undefined;

  constructor(instance: Instance, origin: string, joinedAtMs: number, lot: number) {
    this.instance = instance;
    this.origin = origin;
    this.pool = new ConnectionPool(origin);
    this.joinedAtMs = joinedAtMs;
    this.lot = lot;
  }

  get latencyMs(): number {
    return this.latency.ms;
  }

  /** How long several requests have waited with none answered. It shows a hang before any sample can. */
  stalledMs(nowMs: number): number {
    return this.waiting > 1 ? nowMs - this.#progressAtMs : 0;
  }

  requestBegan(nowMs: number): void {
    if (this.waiting++ === 0) this.#progressAtMs = nowMs;
    this.inFlight++;
    this.attempts++;
  }

  waitEnded(answered: boolean, nowMs: number): void {
    if (answered) this.#progressAtMs = nowMs;
    if (--this.waiting > 0 || this.#onQuiet === undefined) return;
    this.#onQuiet();
    this.#onQuiet = undefined;
    this.#whenQuiet = undefined;
  }

  requestEnded(): void {
    this.inFlight--;
  }

  /** Resolves when no request is on its way here: only a response proves that one has arrived. */
  async quiet(): Promise<void> {
    if (this.waiting === 0) return;
    this.#whenQuiet ??= new Promise((resolve) => {
      this.#onQuiet = resolve;
    });
    await this.#whenQuiet;
  }
}
