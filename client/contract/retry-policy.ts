import { z } from 'zod';
import { backoffMs, type Clock, pause, type Random } from '../../core/clock.js';
import { decimal, duration, integer } from '../../core/settings/schema/values.js';
import { RetryBudget } from '../resilience/retry-budget.js';
import { ambient } from '../telemetry/ambient.js';
import type { Endpoint } from './contract.js';
import { DeclaredError } from './errors.js';

const LONGEST_BACKOFF_MS = 2_000;

export const retrySchema = z.object({
  retries: integer(0, 100).prefault(2),
  backoff: duration.prefault('100ms'),
  budget: decimal(0, 10_000).prefault(20),
  budgetFloor: integer(0).prefault(10),
});

/** Repeats calls that end in an error declared retryable, which the call path cannot know of. */
export class ContractRetries {
  readonly #settings: z.output<typeof retrySchema>;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #budget = new RetryBudget();

  constructor(settings: z.output<typeof retrySchema>, clock: Clock, random: Random) {
    this.#settings = settings;
    this.#clock = clock;
    this.#random = random;
  }

  async run<Result>(
    endpoint: Endpoint,
    signal: AbortSignal | undefined,
    call: () => Promise<Result>,
  ): Promise<Result> {
    this.#budget.earn(this.#settings);
    for (let retry = 0; ; retry++) {
      try {
        return await call();
      } catch (error) {
        const delayMs = isRetryable(endpoint, error) ? this.#delayMs(retry) : undefined;
        if (delayMs === undefined) throw error;
        await pause(this.#clock, delayMs, signal);
        signal?.throwIfAborted();
      }
    }
  }

  /** Undefined when the retries, the incoming deadline or the budget have run out. */
  #delayMs(retry: number): number | undefined {
    const { retries, backoff } = this.#settings;
    const delayMs = backoffMs(retry, backoff, Math.max(backoff, LONGEST_BACKOFF_MS), this.#random);
    const remainingMs = ambient.getStore()?.remainingMs() ?? Number.POSITIVE_INFINITY;
    if (retry >= retries || delayMs >= remainingMs) return undefined;
    return this.#budget.spend(this.#settings, this.#clock.nowMs()) ? delayMs : undefined;
  }
}

function isRetryable({ errors = [] }: Endpoint, error: unknown): boolean {
  return (
    error instanceof DeclaredError &&
    errors.some(({ code, definition }) => code === error.code && definition.retryable)
  );
}
