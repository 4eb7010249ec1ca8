import { LRUCache } from 'lru-cache';
import type { Cancel, Clock } from '../../../core/clock.js';
import type { Logger } from '../../../core/log.js';
import type { EdgeGatewaySettings } from '../../../core/settings/schema/edge.js';
import { type Claim, Counter, hasSameTerms } from './counter.js';
import { SharedCounts } from './shared-counts.js';
import { SurgeQueue, type Waiter } from './surge-queue.js';

/** Each waiting request holds a socket, and a caller with many keys could otherwise fill a queue for each. */
const MOST_WAITING = 10_000;

/** The answer to a request, in terms of the claim that refused it or has the least room left. */
export interface LimitVerdict {
  readonly admitted: boolean;
  readonly claimIndex: number;
  readonly remaining: number;
  /** Until the window ends; for a refusal, until it is worth asking again. */
  readonly resetMs: number;
}

interface PendingVerdict {
  readonly verdict: Promise<LimitVerdict>;
  /** Gives up the request's place. The verdict is then a refusal. */
  readonly cancel: Cancel;
}

export type LimiterSettings = Pick<EdgeGatewaySettings, 'redis' | 'redisPrefix' | 'rateLimitKeys'>;

export interface Limiter {
  /** Charges a request to all of its claims, or to none if one refuses. It waits `patienceMs` at most. */
  admit(claims: readonly Claim[], patienceMs: number): LimitVerdict | PendingVerdict;
  configure(settings: LimiterSettings): void;
  close(): void;
}

/** Decides from this process's memory. With Redis, other gateways' counts are folded in as they arrive. */
export class MemoryLimiter implements Limiter {
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #queues = new Map<string, SurgeQueue>();
  #counters = this.#newCache(1);
  #shared: SharedCounts | undefined;
  #waiting = 0;

  constructor({ clock, logger }: { clock: Clock; logger: Logger }) {
    this.#clock = clock;
    this.#logger = logger;
  }

  configure({ redis, redisPrefix, rateLimitKeys }: LimiterSettings): void {
    if (rateLimitKeys !== this.#counters.maxSize) {
      const oldestFirst = [...this.#counters.entries()].reverse();
      this.#counters = this.#newCache(rateLimitKeys);
      for (const [key, counter] of oldestFirst) this.#counters.set(key, counter);
    }
    if (redis === this.#shared?.url && redisPrefix === this.#shared?.prefix) return;
    this.#shared?.close();
    this.#shared = redis ? new SharedCounts(redis, redisPrefix, this.#clock, this.#logger) : undefined;
  }

  admit(claims: readonly Claim[], patienceMs: number): LimitVerdict | PendingVerdict {
    const nowMs = this.#clock.nowMs();
    const counters = claims.map((claim) => this.#counter(claim, nowMs));
    const waitsMs = counters.map((counter) => this.#waitMs(counter, nowMs));
    const refusing = counters.filter(
      (counter, index) => !this.#mayWait(counter, waitsMs[index] ?? 0, patienceMs),
    );
    if (refusing.length > 0) return this.#refusal(counters, refusing);

    const ahead = counters.filter((_, index) => waitsMs[index] !== 0);
    for (const counter of counters) if (!ahead.includes(counter)) this.#charge(counter, nowMs);
    return ahead.length === 0 ? this.#admission(counters) : this.#wait(counters, ahead, nowMs + patienceMs);
  }

  close(): void {
    for (const queue of this.#queues.values()) queue.dismissAll();
    this.#shared?.close();
  }

  /** Bounded by size rather than by `max`, which would allocate every slot up front. */
  #newCache(keys: number): LRUCache<string, Counter> {
    const dispose = (counter: Counter): void => this.#shared?.forget(counter);
    return new LRUCache({ maxSize: keys, sizeCalculation: () => 1, dispose });
  }

  #counter(claim: Claim, nowMs: number): Counter {
    let counter = this.#counters.get(claim.key);
    if (counter === undefined) {
      counter = this.#queues.get(claim.key)?.counter ?? new Counter(claim, nowMs);
      this.#counters.set(claim.key, counter);
    }
    // Keeping each request's own claim would have the collector move it to the old generation.
    if (!hasSameTerms(claim, counter.claim)) counter.claim = claim;
    counter.advanceTo(nowMs);
    return counter;
  }

  #queued(counter: Counter): number {
    return this.#queues.size === 0 ? 0 : (this.#queues.get(counter.claim.key)?.size ?? 0);
  }

  /** How long a request that arrives now would wait for this count. */
  #waitMs(counter: Counter, nowMs: number): number {
    const queued = this.#queued(counter);
    if (queued === 0 && counter.remaining > 0) return 0;
    if (counter.claim.queue === 0) return counter.endsAtMs - nowMs;
    return Math.max(0, counter.nextTurnAtMs - nowMs) + queued * counter.paceMs;
  }

  #mayWait(counter: Counter, waitMs: number, patienceMs: number): boolean {
    if (waitMs === 0) return true;
    return waitMs < patienceMs && this.#queued(counter) < counter.claim.queue && this.#waiting < MOST_WAITING;
  }

  #charge(counter: Counter, atMs: number): void {
    counter.admit(atMs);
    this.#shared?.report(counter);
  }

  /** Takes a place in every queue at once, so the wait is the longest of them and not their sum. */
  #wait(counters: readonly Counter[], ahead: readonly Counter[], giveUpAtMs: number): PendingVerdict {
    const places = new Map<SurgeQueue, Waiter>();
    const cancel = (): void => {
      for (const [queue, waiter] of places) queue.dismiss(waiter);
    };
    const verdict = new Promise<LimitVerdict>((resolve) => {
      for (const counter of ahead) {
        const queue = this.#queues.get(counter.claim.key) ?? new SurgeQueue(counter, this.#clock);
        const leave = (turnAtMs?: number): void => {
          this.#waiting -= 1;
          places.delete(queue);
          if (queue.size === 0) this.#queues.delete(counter.claim.key);
          if (turnAtMs === undefined) {
            resolve(this.#refusal(counters, [counter]));
            cancel();
          } else {
            this.#charge(counter, turnAtMs);
            if (places.size === 0) resolve(this.#admission(counters));
          }
        };
        const waiter = { giveUpAtMs, leave };
        this.#waiting += 1;
        this.#queues.set(counter.claim.key, queue);
        places.set(queue, waiter);
        queue.join(waiter);
      }
    });
    return { verdict, cancel };
  }

  #admission(counters: readonly Counter[]): LimitVerdict {
    const tightest = counters.reduce((a, b) => (b.remaining < a.remaining ? b : a));
    const resetMs = Math.max(0, tightest.endsAtMs - this.#clock.nowMs());
    return { admitted: true, claimIndex: counters.indexOf(tightest), remaining: tightest.remaining, resetMs };
  }

  #refusal(counters: readonly Counter[], refusing: readonly Counter[]): LimitVerdict {
    const nowMs = this.#clock.nowMs();
    const longest = refusing.reduce((a, b) => (this.#waitMs(b, nowMs) > this.#waitMs(a, nowMs) ? b : a));
    const resetMs = this.#waitMs(longest, nowMs);
    return { admitted: false, claimIndex: counters.indexOf(longest), remaining: 0, resetMs };
  }
}
