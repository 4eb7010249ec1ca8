import type { Cancel } from '../../../core/clock.js';
import type { Claim } from '../../edge/rate-limit/counter.js';
import type { Limiter, LimitVerdict } from '../../edge/rate-limit/limiter.js';

// The primary keeps every count and queue. A limit is then exact however requests fall among the workers,
// and survives their deaths, for the price of a round trip over a local pipe on routes that have limits.

interface Admission {
  /** Names the request, should it have to be withdrawn. */
  readonly ticket: number;
  readonly claims: readonly Claim[];
  readonly patienceMs: number;
}

/** The primary's end, one for each worker. */
export class LimitDesk {
  readonly #limiter: Limiter;
  readonly #waiting = new Map<number, Cancel>();

  constructor(limiter: Limiter) {
    this.#limiter = limiter;
  }

  admit({ ticket, claims, patienceMs }: Admission): LimitVerdict | Promise<LimitVerdict> {
    const outcome = this.#limiter.admit(claims, patienceMs);
    if ('admitted' in outcome) return outcome;
    this.#waiting.set(ticket, outcome.cancel);
    return outcome.verdict.finally(() => this.#waiting.delete(ticket));
  }

  withdraw(ticket: number): void {
    this.#waiting.get(ticket)?.();
  }

  /** Frees the places of a worker that has died. */
  withdrawAll(): void {
    for (const cancel of this.#waiting.values()) cancel();
  }
}

/** The worker's end. */
export function primaryLimiter(
  admit: (admission: Admission) => Promise<LimitVerdict>,
  withdraw: (ticket: number) => unknown,
): Limiter {
  let lastTicket = 0;
  return {
    admit(claims, patienceMs) {
      const ticket = ++lastTicket;
      let decided = false;
      const verdict = admit({ ticket, claims, patienceMs }).finally(() => {
        decided = true;
      });
      return { verdict, cancel: () => void (decided || withdraw(ticket)) };
    },
    configure: () => undefined,
    close: () => undefined,
  };
}
