import type { Outcome } from '../../client/call/reports.js';

/** Latency buckets grow by a factor of 2^(1/8), so a percentile is within 5% of the truth. */
const BUCKETS_PER_DOUBLING = 8;
const FIRST_BUCKET_MS = 0.1;

/** The calls to one service over some seconds. Plain data, so that it can travel between workers. */
export interface Tally {
  /** A `fallback`, or a 5xx that is no failure to the breaker, is also counted under its outcome. */
  readonly counts: Record<Outcome | 'fallback' | 'other-5xx', number>;
  /** Calls by latency bucket, for those that reached an instance. */
  readonly latencies: Record<number, number>;
  /** Calls that got a response, by its status. */
  readonly statuses: Record<number, number>;
}

export function emptyTally(): Tally {
  const counts = {
    success: 0,
    failure: 0,
    timeout: 0,
    'connection-error': 0,
    'no-instance': 0,
    'breaker-open': 0,
    'bulkhead-full': 0,
    cancelled: 0,
    fallback: 0,
    'other-5xx': 0,
  };
  return { counts, latencies: {}, statuses: {} };
}

export function addCall(
  { counts, latencies, statuses }: Tally,
  outcome: Outcome,
  durationMs: number,
  status: number,
): void {
  counts[outcome]++;
  if (status > 0) statuses[status] = (statuses[status] ?? 0) + 1;
  if (status >= 500 && outcome === 'success') counts['other-5xx']++;
  // Refusals take no time, and would make an outage look fast.
  if (outcome !== 'success' && outcome !== 'failure' && outcome !== 'timeout') return;
  const bucket = Math.round(Math.log2(Math.max(durationMs / FIRST_BUCKET_MS, 1)) * BUCKETS_PER_DOUBLING);
  latencies[bucket] = (latencies[bucket] ?? 0) + 1;
}

export function sumTallies(tallies: Iterable<Tally>): Tally {
  const sum = emptyTally();
  for (const { counts, latencies, statuses } of tallies) {
    addInto(sum.statuses, statuses);
    addInto(sum.counts, counts);
    addInto(sum.latencies, latencies);
  }
  return sum;
}

function addInto(sum: Record<string, number>, part: Record<string, number>): void {
  for (const key in part) sum[key] = (sum[key] ?? 0) + (part[key] ?? 0);
}

/** Every call that got a 5xx or no response, unless its own caller gave it up. */
export function errorsOf(tally: Tally): number {
  return callsOf(tally) - tally.counts.success - tally.counts.cancelled + tally.counts['other-5xx'];
}

export function callsOf({ counts }: Tally): number {
  return Object.values(counts).reduce((sum, count) => sum + count) - counts.fallback - counts['other-5xx'];
}

/** Null when no call reached an instance. */
export function percentileMs(tally: Tally, percent: number): number | null {
  const buckets = bucketsOf(tally);
  let below = (buckets.reduce((sum, { calls }) => sum + calls, 0) * percent) / 100;
  for (const { ms, calls } of buckets) {
    below -= calls;
    if (below <= 0) return ms;
  }
  return null;
}

export function meanMs(tally: Tally): number {
  const buckets = bucketsOf(tally);
  const total = buckets.reduce((sum, { calls }) => sum + calls, 0);
  return buckets.reduce((sum, { ms, calls }) => sum + (ms * calls) / total, 0);
}

/** Fastest first, as integer keys are listed in ascending order. */
function bucketsOf({ latencies }: Tally): { ms: number; calls: number }[] {
  return Object.entries(latencies).map(([bucket, calls]) => ({
    ms: FIRST_BUCKET_MS * 2 ** (Number(bucket) / BUCKETS_PER_DOUBLING),
    calls,
  }));
}
