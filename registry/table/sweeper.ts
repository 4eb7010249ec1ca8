import { type Cancel, type Clock, every } from '../../core/clock.js';
import { DeafSpells } from './deaf-spells.js';
import { isKnownDead, type TimedLease } from './lease.js';
import type { SelfPreservation } from './self-preservation.js';

/** Ends a lease well within a second of its time, also with a cluster's delay on top. */
const SWEEP_INTERVAL_MS = 200;

interface SweptTable {
  leases(): Iterable<TimedLease>;
  evict(lease: TimedLease): void;
  settleClaims(): void;
  /** The moment up to which every heartbeat is known here. */
  informedUntilMs(): number;
}

/** Ends the leases whose time is up. */
export class Sweeper {
  readonly #table: SweptTable;
  readonly #preservation: SelfPreservation;
  readonly #clock: Clock;
  readonly #deafSpells = new DeafSpells();
  readonly stop: Cancel;
  #sweptAtMs: number;
  /** No lease ends before this, so most sweeps have nothing to look at. */
  #earliestExpiryMs = Infinity;

  constructor(table: SweptTable, preservation: SelfPreservation, clock: Clock) {
    this.#table = table;
    this.#preservation = preservation;
    this.#clock = clock;
    this.#sweptAtMs = clock.nowMs();
    this.stop = every(clock, SWEEP_INTERVAL_MS, () => this.#sweep());
  }

  track(lease: TimedLease): void {
    this.#earliestExpiryMs = Math.min(this.#earliestExpiryMs, lease.expiresAtMs);
  }

  /** Heartbeats may have gone unheard since then, so that time does not count against anyone. */
  forgiveSince(fromMs: number): void {
    const nowMs = this.#clock.nowMs();
    const deafMs = this.#deafSpells.add(fromMs, nowMs);
    for (const lease of this.#table.leases()) {
      lease.expiresAtMs = Math.min(lease.expiresAtMs + deafMs, nowMs + lease.durationMs);
      lease.startedAtMs = Math.min(lease.startedAtMs + deafMs, nowMs);
    }
    this.#preservation.shift(deafMs);
  }

  #sweep(): void {
    const nowMs = this.#clock.nowMs();
    const dueAtMs = this.#sweptAtMs + SWEEP_INTERVAL_MS;
    this.#sweptAtMs = nowMs;
    // A frozen process hears nothing.
    if (nowMs - dueAtMs > SWEEP_INTERVAL_MS) this.forgiveSince(dueAtMs);
    this.#table.settleClaims();

    const untilMs = Math.min(nowMs, this.#table.informedUntilMs());
    if (untilMs < this.#earliestExpiryMs && !this.#preservation.active) return;
    const expired = this.#expiredBy(untilMs);
    const verdict = this.#preservation.judge(expired, () => this.#table.leases(), nowMs);
    for (const lease of expired) if (verdict === 'evict' || isKnownDead(lease)) this.#table.evict(lease);
    if (verdict === 'recovered') this.#restartLeases(nowMs);
  }

  /** Gives every instance a whole lease in which to show up. */
  #restartLeases(nowMs: number): void {
    for (const lease of this.#table.leases()) {
      lease.expiresAtMs = nowMs + lease.durationMs;
      lease.beating = false;
    }
  }

  #expiredBy(untilMs: number): TimedLease[] {
    const expired: TimedLease[] = [];
    this.#earliestExpiryMs = Infinity;
    for (const lease of this.#table.leases()) {
      if (lease.declared) continue;
      this.track(lease);
      if (lease.expiresAtMs <= untilMs) expired.push(lease);
    }
    return expired;
  }
}
