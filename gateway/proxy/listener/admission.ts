import type { Clock } from '../../../core/clock.js';
import { FairQueue } from './fair-queue.js';
import { Overload } from './overload.js';

const SAMPLE_INTERVAL_MS = 100;
/** The share of its time that the event loop must be busy for requests to queue. */
const SATURATED = 0.9;
/** The length to which turns of a saturated loop are kept. Timers and the admin listener wait about this long. */
const TURN_MS = 20;

export interface WaitingRequest {
  /** The caller's address. Callers take turns. */
  readonly lane: string;
  readonly sinceMs: number;
  serve(): void;
  refuse(): void;
}

/** What the event loop has done so far, in milliseconds. */
export type LoopUse = () => { readonly idle: number; readonly active: number };

/**
 * Decides when a request starts. While the loop has time to spare, that is at once. When it has none,
 * requests would wait unseen in the kernel, so they are read into a queue instead and started a few in each
 * turn. Their wait can then be measured, and the loop stays quick for all else. A connection has at most
 * one request here, or one for each of its streams, so the limits on those bound the queue.
 */
export class Admission {
  /** 0 turns the queue off. */
  maxWaitMs = 0;
  shed = 0;
  readonly #clock: Clock;
  readonly #loopUse: LoopUse;
  readonly #queue = new FairQueue<WaitingRequest>();
  readonly #overload = new Overload();
  #sample: ReturnType<LoopUse>;
  #sampledAtMs: number;
  #saturated = false;
  #turnIsDue = false;
  #turnBeganAtMs = 0;
  #turnEndedAtMs = 0;
  #quota = 16;
  #arrived = 0;
  #served = 0;
  #justAccepted = false;

  constructor(clock: Clock, loopUse: LoopUse = () => performance.eventLoopUtilization()) {
    this.#clock = clock;
    this.#loopUse = loopUse;
    this.#sample = loopUse();
    this.#sampledAtMs = clock.nowMs();
  }

  /** Whether a request that arrives now has to `wait`. */
  get busy(): boolean {
    const nowMs = this.#clock.nowMs();
    if (nowMs - this.#sampledAtMs >= SAMPLE_INTERVAL_MS) {
      const sample = this.#loopUse();
      const activeMs = sample.active - this.#sample.active;
      this.#saturated = activeMs > SATURATED * (activeMs + sample.idle - this.#sample.idle);
      this.#sample = sample;
      this.#sampledAtMs = nowMs;
    }
    return this.#turnIsDue || (this.#saturated && this.maxWaitMs > 0);
  }

  wait(request: WaitingRequest): void {
    this.#queue.add(request);
    this.#arrived++;
    if (this.#turnIsDue) return;
    this.#turnIsDue = true;
    this.#turnBeganAtMs = request.sinceMs;
    this.#turnEndedAtMs = request.sinceMs;
    setImmediate(this.#turn);
  }

  onConnection(): void {
    this.#justAccepted = true;
  }

  readonly #turn = (): void => {
    const nowMs = this.#clock.nowMs();
    // Node accepts one connection in each turn, so empty turns are what brings a backlog into view.
    const moreMayWait = this.#justAccepted && nowMs - this.#turnEndedAtMs < TURN_MS;
    this.#justAccepted = false;
    if (!moreMayWait) {
      const shedBefore = this.shed;
      this.#refuseLate(nowMs);
      this.#serveSome(nowMs);
      if (this.#queue.size === 0 && this.shed === shedBefore) this.#overload.end();
    }
    this.#turnIsDue = this.#queue.size > 0;
    if (this.#turnIsDue) setImmediate(this.#turn);
  };

  #refuseLate(nowMs: number): void {
    const isLate = ({ sinceMs }: WaitingRequest): boolean =>
      this.maxWaitMs > 0 && nowMs - sinceMs > this.maxWaitMs;
    const { oldest } = this.#queue;
    const late = oldest !== undefined && isLate(oldest);
    this.#overload.observe(nowMs, nowMs - this.#turnBeganAtMs, late, this.#arrived, this.#served);
    this.#arrived = 0;
    if (!this.#overload.shedding) return;
    const modestSize = this.#overload.modestSize(nowMs, this.#queue.meanLaneSize);
    for (const request of this.#queue) {
      // The last stays, so that something is served even when one turn outlasts the longest wait.
      if (!isLate(request) || this.#queue.size === 1) return;
      if (this.#queue.sizeOf(request.lane) < modestSize) continue;
      this.#queue.remove(request);
      this.shed++;
      request.refuse();
    }
  }

  /** Much of a request's work comes after its start, so the quota follows the time taken between turns. */
  #serveSome(nowMs: number): void {
    if (nowMs - this.#turnEndedAtMs > 2 * TURN_MS) this.#quota = Math.ceil(this.#quota / 2);
    else if (this.#served >= this.#quota) this.#quota += Math.ceil(this.#quota / 8);
    this.#turnBeganAtMs = nowMs;
    this.#served = 0;
    do {
      this.#queue.take()?.serve();
      this.#turnEndedAtMs = this.#clock.nowMs();
    } while (++this.#served < this.#quota && this.#queue.size > 0 && this.#turnEndedAtMs - nowMs < TURN_MS);
  }
}
