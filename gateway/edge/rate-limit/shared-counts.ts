import type { Redis } from 'ioredis';
import { z } from 'zod';
import type { Cancel, Clock } from '../../../core/clock.js';
import { messageOf } from '../../../core/errors.js';
import type { Logger } from '../../../core/log.js';
import type { Counter } from './counter.js';

/** Raised when a key's name or content changes, so that old and new gateways never misread each other. */
const FORMAT = 'v1';
/** What gateways admit in this time, plus a round trip, is how far they can overshoot a limit together. */
const REPORT_DELAY_MS = 5;
/**
 * In a flood, one turn of the event loop admits many requests and no timer fires. So a key is reported on the
 * spot for each hundredth of its limit, which costs at most one command for this many requests.
 */
const SMALLEST_URGENT_COUNT = 8;
const RETRY_DELAY_MS = 500;
const TIMEOUT_MS = 2000;
/** Keeps one script from holding Redis for more than a few milliseconds. */
const KEYS_PER_REPORT = 500;

/**
 * Adds to each key's count and answers with [total, milliseconds left]. Windows turn as in Counter, on Redis's
 * clock, so the gateways' clocks need not agree. A key that may carry a debt outlives its window by one more.
 */
const ADD_COUNTS = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local totals = {}
for index, key in ipairs(KEYS) do
  local added, limit, window, queue = unpack(cjson.decode(ARGV[index]))
  local stored = redis.call('HMGET', key, 'count', 'ends')
  local count, ends = tonumber(stored[1]) or 0, tonumber(stored[2]) or 0
  if now >= ends then
    local owes = queue > 0 and count > limit and now < ends + window
    count = owes and math.min(count - limit, limit) or 0
    ends = (owes and ends or now) + window
  end
  redis.call('HSET', key, 'count', count + added, 'ends', ends)
  redis.call('PEXPIREAT', key, queue > 0 and ends + window or ends)
  totals[index] = { count + added, ends - now }
end
return totals`;

const totalsSchema = z.array(z.tuple([z.number(), z.number()]));

interface Report {
  readonly counter: Counter;
  readonly round: number;
  readonly added: number;
}

/** Reports counts to Redis in the background, in batches. No request ever waits for it. */
export class SharedCounts {
  readonly url: string;
  readonly prefix: string;
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #unreported = new Set<Counter>();
  #redis: Redis | undefined;
  /** Set from when a report is scheduled until it has been answered. */
  #cancelReport: Cancel | undefined;
  #failing = false;
  #closed = false;

  constructor(url: string, prefix: string, clock: Clock, logger: Logger) {
    this.url = url;
    this.prefix = prefix;
    this.#clock = clock;
    this.#logger = logger;
    this.#connect().catch((error: unknown) => this.#noteFailure(error));
  }

  report(counter: Counter): void {
    const urgent = counter.unsent >= Math.max(SMALLEST_URGENT_COUNT, counter.claim.limit / 100);
    if (urgent && !this.#failing && this.#redis?.status === 'ready') {
      void this.#send(this.#redis, [this.#take(counter)]);
    } else {
      this.#unreported.add(counter);
      this.#schedule(REPORT_DELAY_MS);
    }
  }

  /** For a counter that left the cache, which keeps the backlog within the cache's bound. */
  forget(counter: Counter): void {
    this.#unreported.delete(counter);
  }

  close(): void {
    this.#closed = true;
    this.#cancelReport?.();
    // A TLS handshake that is cut short raises two errors, and the listener below is not there yet.
    this.#redis?.stream?.on('error', () => undefined);
    this.#redis?.disconnect();
  }

  async #connect(): Promise<void> {
    const { Redis } = await import('ioredis');
    if (this.#closed) return;
    this.#redis = new Redis(this.url, {
      // Nothing here needs RESP3, which older servers and some proxies lack.
      protocol: 2,
      // Counts wait in #unreported, where they merge, and not in the client's unbounded queues.
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: TIMEOUT_MS,
      socketTimeout: TIMEOUT_MS,
      connectTimeout: TIMEOUT_MS,
      disconnectTimeout: 0,
      retryStrategy: () => RETRY_DELAY_MS,
      // After a failover the old primary refuses writes; a new connection finds the new one.
      reconnectOnError: (error) => error.message.includes('READONLY'),
    });
    this.#redis.on('error', (error) => this.#noteFailure(error));
    // ioredis listens for one error per socket, and TLS can raise a second, which would end the process.
    this.#redis.on('connect', () => this.#redis?.stream.on('error', () => undefined));
    this.#redis.on('ready', () => this.#schedule(0));
  }

  #schedule(delayMs: number): void {
    const redis = this.#redis;
    if (this.#cancelReport || this.#closed || this.#unreported.size === 0 || redis?.status !== 'ready')
      return;
    this.#cancelReport = this.#clock.after(delayMs, async () => {
      await this.#send(redis, this.#takeBatch());
      this.#cancelReport = undefined;
      const backlog = this.#unreported.size >= KEYS_PER_REPORT;
      this.#schedule(this.#failing ? RETRY_DELAY_MS : backlog ? 0 : REPORT_DELAY_MS);
    });
  }

  #takeBatch(): Report[] {
    const batch: Report[] = [];
    for (const counter of this.#unreported) {
      if (batch.length === KEYS_PER_REPORT) break;
      const report = this.#take(counter);
      // After an outage, the counts of a window that is over must not be charged to the current one.
      if (counter.endsAtMs > this.#clock.nowMs()) batch.push(report);
    }
    return batch;
  }

  #take(counter: Counter): Report {
    const report = { counter, round: counter.round, added: counter.unsent };
    this.#unreported.delete(counter);
    counter.unsent = 0;
    return report;
  }

  async #send(redis: Redis, batch: readonly Report[]): Promise<void> {
    const keys = batch.map(({ counter }) => `${this.prefix}:ratelimit:${FORMAT}:${counter.claim.key}`);
    const terms = batch.map(({ counter: { claim }, added }) =>
      JSON.stringify([added, claim.limit, Math.ceil(claim.windowMs), claim.queue]),
    );
    try {
      const totals = totalsSchema.parse(await redis.eval(ADD_COUNTS, keys.length, ...keys, ...terms));
      for (const [index, [total, leftMs]] of totals.entries()) {
        const report = batch[index];
        if (report && isCurrent(report)) report.counter.reconcile(total, this.#clock.nowMs() + leftMs);
      }
      if (this.#failing) this.#logger.info('Rate-limit counts are shared through Redis again');
      this.#failing = false;
    } catch (error) {
      // Redis may have applied the batch. Counting it twice errs on the side of the limit.
      for (const { counter, added } of batch.filter(isCurrent)) {
        counter.unsent += added;
        this.#unreported.add(counter);
      }
      this.#noteFailure(error);
      this.#schedule(RETRY_DELAY_MS);
    }
  }

  #noteFailure(error: unknown): void {
    if (this.#failing || this.#closed) return;
    this.#failing = true;
    this.#logger.warn(
      `Redis is unavailable, so this gateway enforces rate limits alone: ${messageOf(error)}`,
    );
  }
}

function isCurrent({ counter, round }: Report): boolean {
  return counter.round === round;
}
