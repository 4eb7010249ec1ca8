/** One count that a request must fit into. Plain data, so that a worker can send it to the primary. */
export interface Claim {
  readonly key: string;
  readonly limit: number;
  readonly windowMs: number;
  /** How many requests may wait for this count. */
  readonly queue: number;
}

export function hasSameTerms(one: Claim, other: Claim): boolean {
  return one.limit === other.limit && one.windowMs === other.windowMs && one.queue === other.queue;
}

/**
 * The requests admitted under one key in a fixed window, which starts with its first request.
 *
 * Requests that leave a surge queue borrow from the next window: the count may pass the limit by as much as
 * the limit's pace has earned so far, and that debt is where the next window starts. So a queue smooths a
 * surge without raising the sustained rate.
 */
export class Counter {
  /** The latest terms: a reload may change the limit and keep the count. */
  claim: Claim;
  /** Admitted here and not yet reported to other gateways. */
  unsent = 0;
  /** Numbers the windows, so that news of an earlier one can be told apart. */
  round = 0;
  #count = 0;
  #endsAtMs: number;
  #lastAdmittedAtMs = Number.NEGATIVE_INFINITY;

  constructor(claim: Claim, nowMs: number) {
    this.claim = claim;
    this.#endsAtMs = nowMs + claim.windowMs;
  }

  get remaining(): number {
    return Math.max(0, this.claim.limit - this.#count);
  }

  get endsAtMs(): number {
    return this.#endsAtMs;
  }

  /** The time between two requests at the limit's pace. */
  get paceMs(): number {
    return this.claim.windowMs / this.claim.limit;
  }

  /** When the next request may leave the queue. */
  get nextTurnAtMs(): number {
    const { limit, windowMs } = this.claim;
    const earnedAtMs = this.#endsAtMs - windowMs + (this.#count + 1 - limit) * this.paceMs;
    return Math.max(earnedAtMs, this.#lastAdmittedAtMs + this.paceMs);
  }

  /** Starts a new window if this one is over. The script in shared-counts.ts does the same in Redis. */
  advanceTo(nowMs: number): void {
    if (nowMs < this.#endsAtMs) return;
    const { limit, windowMs, queue } = this.claim;
    const owes = queue > 0 && this.#count > limit && nowMs < this.#endsAtMs + windowMs;
    this.#count = owes ? Math.min(this.#count - limit, limit) : 0;
    this.#endsAtMs = (owes ? this.#endsAtMs : nowMs) + windowMs;
    this.unsent = 0;
    this.round += 1;
  }

  admit(atMs: number): void {
    this.#count += 1;
    this.unsent += 1;
    this.#lastAdmittedAtMs = atMs;
  }

  /** Takes in the count of all gateways. It never lowers this one, so an emptied Redis frees nobody. */
  reconcile(total: number, endsAtMs: number): void {
    this.#count = Math.max(this.#count, total + this.unsent);
    this.#endsAtMs = Math.min(this.#endsAtMs, endsAtMs);
  }
}
