import type { ServiceSettings } from '../../core/settings/schema/services.js';

type BudgetSettings = Pick<ServiceSettings['retry'], 'budget' | 'budgetFloor'>;

const FLOOR_PERIOD_MS = 10_000;
/** Lets a caller with few calls in flight still save for a short run of failures. */
const FEWEST_SAVED_RETRIES = 10;

/** Each call earns a fraction of a retry, so that retries cannot multiply the load on a failing service. */
export class RetryBudget {
  /** In hundredths of a retry, which keeps the sums exact. */
  #earned = 0;
  #floorSpent = 0;
  #floorRenewsAtMs = 0;

  /** Savings stop at one retry per call in flight: enough for a crash, too few for a storm of retries. */
  earn({ budget }: BudgetSettings, inFlight = 0): void {
    this.#earned = Math.min(this.#earned + budget, Math.max(inFlight, FEWEST_SAVED_RETRIES) * 100);
  }

  /** Takes one retry, if there is one to take. */
  spend({ budgetFloor }: BudgetSettings, nowMs: number): boolean {
    if (this.#earned >= 100) {
      this.#earned -= 100;
      return true;
    }
    if (nowMs >= this.#floorRenewsAtMs) {
      this.#floorRenewsAtMs = nowMs + FLOOR_PERIOD_MS;
      this.#floorSpent = 0;
    }
    return this.#floorSpent++ < budgetFloor;
  }
}
