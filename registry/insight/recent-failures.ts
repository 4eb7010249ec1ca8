import type { Clock } from '../../core/clock.js';
import type { CallsDocument } from '../../core/insight.js';

/** Long enough for the breakers further up to close, and for their errors to leave the reports. */
const REMEMBERED_FOR_MS = 30_000;

const pairOf = ({ caller, service }: CallsDocument): string => `${caller}/${service}`;

/** The pairs of caller and service that are failing, or were a moment ago. */
export class RecentFailures {
  readonly #clock: Clock;
  /** Only pairs that are still reported, so the bound on reports holds here too. */
  #endsAtMs = new Map<string, number>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  update(calls: readonly CallsDocument[]): void {
    const nowMs = this.#clock.nowMs();
    const before = this.#endsAtMs;
    this.#endsAtMs = new Map();
    for (const link of calls) {
      const isFailing = link.failing || (link.endedFailing && link.calls === link.errors);
      if (!isFailing && before.size === 0) continue;
      const endsAtMs = isFailing ? nowMs + REMEMBERED_FOR_MS : (before.get(pairOf(link)) ?? nowMs);
      if (endsAtMs > nowMs) this.#endsAtMs.set(pairOf(link), endsAtMs);
    }
  }

  has(link: CallsDocument): boolean {
    return this.#endsAtMs.size > 0 && this.#endsAtMs.has(pairOf(link));
  }
}
