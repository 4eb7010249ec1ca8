import type { Clock } from '../../core/clock.js';

// A stamp is 23 digits, so that stamps compare as text, in Lua too: 16 of microseconds on Redis's clock,
// 6 that tell nodes apart, and a last one that is 1 for an eviction.
const TIME_DIGITS = 16;
export const STAMP_LENGTH = 23;

/** Less than any stamp. */
export const NEVER = '';

/**
 * The stamp with which a write is undone when its lease ends. It is the same on every node, and it loses
 * to any later write, so a node that evicts can never remove a registration that it has not yet seen.
 */
export function evictionStamp(stamp: string): string {
  return `${stamp.slice(0, -1)}1`;
}

export const isEviction = (stamp: string): boolean => stamp.endsWith('1');

const timeOf = (stamp: string): number => Number(stamp.slice(0, TIME_DIGITS));

/** Stamps writes with Redis's time, carried forward on the monotonic clock while Redis is away. */
export class Stamps {
  readonly #clock: Clock;
  readonly #node = String(Math.floor(Math.random() * 1e6)).padStart(6, '0');
  #offsetMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  redisNowMs(): number {
    return this.#clock.nowMs() + this.#offsetMs;
  }

  setRedisTime(redisMs: number): void {
    this.#offsetMs = redisMs - this.#clock.nowMs();
  }

  /** Beats `previous` even if Redis's clock has gone back, as it may after a failover. */
  after(previous: string): string {
    return this.#at(Math.max(Math.floor(this.redisNowMs() * 1000), timeOf(previous) + 1));
  }

  /** Beats `previous` by a microsecond, and so loses to any write that was really made later. */
  justAfter(previous: string): string {
    return this.#at(timeOf(previous) + 1);
  }

  #at(microseconds: number): string {
    return `${String(microseconds).padStart(TIME_DIGITS, '0')}${this.#node}0`;
  }
}
