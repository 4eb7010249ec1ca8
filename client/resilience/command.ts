import { EventEmitter } from 'node:events';
import type { z } from 'zod';
import { backoffMs, type Clock, pause, type Random, systemClock } from '../../core/clock.js';
import { parseOptions } from '../../core/settings/options.js';
import { bulkheadSchema, retrySchema, serviceSchema } from '../../core/settings/schema/services.js';
import { integer } from '../../core/settings/schema/values.js';
import { BreakerOpenError, BulkheadFullError, CallError, TimeoutError } from '../transport/errors.js';
import { Breaker, type BreakerState, REFUSED, type Verdict } from './breaker.js';
import { Bulkhead, type BulkheadGuest } from './bulkhead.js';
import { Deadline, orUnlimited } from './deadline.js';
import { RetryBudget } from './retry-budget.js';

const commandSchema = serviceSchema.pick({ timeout: true, breaker: true }).extend({
  bulkhead: bulkheadSchema.omit({ maxUploads: true }).prefault({}),
  retry: retrySchema
    .pick({ budget: true, budgetFloor: true, backoff: true, maxBackoff: true })
    // Only its author knows whether a function is safe to repeat.
    .extend({ attempts: integer(0, 100).prefault(0) })
    .prefault({}),
});

export interface CommandOptions extends z.input<typeof commandSchema> {
  /** False for errors that are the caller's fault. They are not counted, retried or fallen back from. */
  isFailure?: ((error: unknown) => boolean) | undefined;
  clock?: Clock | undefined;
  random?: Random | undefined;
}

export interface RunOptions<Result> {
  signal?: AbortSignal | undefined;
  /** Gives the result in place of a failure, a timeout or a refusal. */
  fallback?: ((cause: unknown) => Result | Promise<Result>) | undefined;
}

type Action<Result> = (signal: AbortSignal) => Result | PromiseLike<Result>;

/** Settles as the work does, or rejects as soon as the signal aborts, since the work may ignore it. */
function until<Result>(signal: AbortSignal, work: () => Result | PromiseLike<Result>): Promise<Result> {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    signal.addEventListener('abort', onAbort);
    void (async () => work())()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', onAbort));
  });
}

/**
 * The call path's deadline, breaker, bulkhead and retries, around any async function.
 *
 * @example
 * const prices = new Command('prices', { timeout: '500ms', bulkhead: { maxConcurrent: 10 } });
 * const rows = await prices.run((signal) => database.query(sql, { signal }), { fallback: () => [] });
 */
export class Command {
  readonly name: string;
  readonly events = new EventEmitter<{ breaker: [{ service: string; state: BreakerState }] }>();
  readonly #settings: z.output<typeof commandSchema>;
  readonly #isFailure: (error: unknown) => boolean;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #breaker: Breaker;
  readonly #bulkhead: Bulkhead;
  readonly #budget = new RetryBudget();

  constructor(name: string, options: CommandOptions = {}) {
    const { isFailure = () => true, clock = systemClock, random = Math.random, ...plain } = options;
    const settings = parseOptions(`Command "${name}"`, commandSchema, plain);
    this.name = name;
    this.#settings = settings;
    this.#isFailure = isFailure;
    this.#clock = clock;
    this.#random = random;
    this.#bulkhead = new Bulkhead({ settings });
    this.#breaker = new Breaker({
      settings,
      instanceCount: () => 1,
      onBreakerChange: (state) => this.events.emit('breaker', { service: name, state }),
      hasHealthyInstance: () => false,
    });
  }

  get state(): BreakerState {
    return this.#breaker.state;
  }

  /** The action's signal aborts at the timeout, or with the caller's. */
  async run<Result>(action: Action<Result>, { signal, fallback }: RunOptions<Result> = {}): Promise<Result> {
    signal?.throwIfAborted();
    const controller = new AbortController();
    const onAbort = (): void => controller.abort(signal?.reason);
    const { timeout } = this.#settings;
    const onExpiry = (): void => controller.abort(new TimeoutError(this.name, 'timeout', timeout));
    const deadline = new Deadline(this.#clock, orUnlimited(timeout), { onExpiry });
    signal?.addEventListener('abort', onAbort);
    deadline.run(this.#clock.nowMs());
    const counts = (error: unknown): boolean => !signal?.aborted && this.#counts(error);
    try {
      return await this.#guarded(action, controller.signal, counts);
    } catch (error) {
      if (fallback === undefined || !counts(error)) throw error;
      return fallback(error);
    } finally {
      deadline.stop();
      signal?.removeEventListener('abort', onAbort);
    }
  }

  #counts(error: unknown): boolean {
    return (error instanceof CallError && error.service === this.name) || this.#isFailure(error);
  }

  async #guarded<Result>(
    action: Action<Result>,
    signal: AbortSignal,
    counts: (error: unknown) => boolean,
  ): Promise<Result> {
    const ticket = this.#breaker.admit(this.#clock.nowMs());
    if (ticket === REFUSED) throw new BreakerOpenError(this.name);
    const guest: BulkheadGuest = { onAdmitted: () => {} };
    const admitted = new Promise<void>((resolve) => {
      guest.onAdmitted = resolve;
    });
    const entry = this.#bulkhead.enter(guest);
    let verdict: Verdict = 'none';
    let running = false;
    let over = false;
    // An action that ignores its signal still uses what the bulkhead protects, so it keeps the place until it ends.
    const counted: Action<Result> = async () => {
      running = true;
      try {
        return await action(signal);
      } finally {
        running = false;
        if (over) this.#bulkhead.leave(guest);
      }
    };
    try {
      if (entry === 'refused') throw new BulkheadFullError(this.name);
      if (entry === 'queued') await until(signal, () => admitted);
      const result = await this.#retrying(counted, signal).catch((error: unknown) => {
        if (counts(error)) verdict = 'failure';
        throw error;
      });
      verdict = 'success';
      return result;
    } finally {
      over = true;
      if (entry !== 'refused' && !running) this.#bulkhead.leave(guest);
      this.#breaker.record(ticket, verdict, this.#clock.nowMs());
    }
  }

  async #retrying<Result>(action: Action<Result>, signal: AbortSignal): Promise<Result> {
    const { retry } = this.#settings;
    this.#budget.earn(retry, this.#bulkhead.inFlight);
    for (let retries = 0; ; retries++) {
      try {
        return await until(signal, () => action(signal));
      } catch (error) {
        const worthwhile = retries < retry.attempts && !signal.aborted && this.#isFailure(error);
        if (!worthwhile || !this.#budget.spend(retry, this.#clock.nowMs())) throw error;
      }
      await pause(this.#clock, backoffMs(retries, retry.backoff, retry.maxBackoff, this.#random), signal);
    }
  }
}
