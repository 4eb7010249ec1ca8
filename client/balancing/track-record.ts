import { Latency } from './latency.js';

/** What one attempt shows about its instance. */
export type AttemptResult =
  | 'ok'
  /** A 4xx, which may be the instance's doing or the caller's. */
  | 'refusal'
  /** A 5xx outside `failureStatuses`, or a long stream that broke off. It counts only beside its peers. */
  | 'error'
  /** One of `failureStatuses`. */
  | 'failure'
  | 'timeout'
  | 'cut-off'
  | 'unreachable'
  /** The caller, or this process, ended it. */
  | 'none';

/** Whether it counts towards `ejection.failures` and the breaker. */
export function isFailure(result: AttemptResult): boolean {
  return result === 'failure' || result === 'timeout' || result === 'cut-off' || result === 'unreachable';
}

function isAnswer(result: AttemptResult): boolean {
  return result === 'ok' || result === 'refusal' || result === 'error' || result === 'failure';
}

/** The failure rate follows about the last five attempts, so that the breaker need not wait for it. */
const FAILURE_WEIGHT = 0.2;
/** The rate of bad results follows about the last sixteen, so that a service's usual 404s barely shake it. */
const BAD_WEIGHT = 1 / 16;
/** A run of bad results that a peer would have less often than this is no chance. */
const UNLIKELY = 0.05;

export function nextFailureRate(rate: number, failed: boolean): number {
  return rate + (Number(failed) - rate) * FAILURE_WEIGHT;
}

/** What callers have got from one process. The rules, ejection, the breaker and the dashboards all read it. */
export class TrackRecord {
  readonly latency = new Latency();
  last: AttemptResult = 'none';
  /** Whether it has ever sent a response. */
  hasAnswered = false;
  failuresInARow = 0;
  /** From 0 to 1. */
  failureRate = 0;
  /** Anything but `ok` is bad. */
  badRate = 0;
  #badInARow = 0;

  add(result: AttemptResult): void {
    const failed = isFailure(result);
    const bad = result !== 'ok';
    this.last = result;
    this.hasAnswered ||= isAnswer(result);
    this.failuresInARow = failed ? this.failuresInARow + 1 : 0;
    this.failureRate = nextFailureRate(this.failureRate, failed);
    this.#badInARow = bad ? this.#badInARow + 1 : 0;
    // A hang makes nobody look quick, and must not excuse a peer that turns calls away.
    if (result !== 'timeout') this.badRate += (Number(bad) - this.badRate) * BAD_WEIGHT;
  }

  /** A wait that ended without a response shows slowness, but never speed. */
  time(result: AttemptResult, latencyMs: number, nowMs: number): void {
    if (latencyMs < 0) return;
    if (isAnswer(result)) this.latency.add(latencyMs, nowMs);
    else this.latency.addLowerBound(latencyMs, nowMs);
  }

  /** A connection has opened, so what went before is over. */
  reached(): void {
    this.last = 'none';
    this.failuresInARow = 0;
  }

  /** Whether it may take calls that are due to `other`. One that turns calls away looks quick and idle. */
  servesAsWellAs(other: TrackRecord): boolean {
    if (this.badRate > other.badRate * 1.5 + 0.1) return false;
    return this.#badInARow === 0 || other.badRate ** this.#badInARow >= UNLIKELY;
  }
}
