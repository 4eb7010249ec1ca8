/** Each faster sample closes at least this much of the gap, so a spike is gone within ten calls. */
const SAMPLE_WEIGHT = 0.25;
/**
 * An estimate fades over ten times its own length. A 5 ms hiccup is forgiven at once, and probing a slow
 * instance costs its callers a few percent of their time whatever the scale.
 */
const FADE_PER_LATENCY = 10;
/** Bounds the fading, so that a healed instance is found within seconds. */
const LONGEST_FADE_MS = 1000;
const MEAN_SAMPLES = 10;
/** A sample that comes this long after the last replaces half of the mean, or a starved instance would stay so. */
const MEAN_STALE_MS = 1000;

/**
 * A peak-sensitive moving average of response times, after Finagle's peak EWMA: it jumps up and drifts
 * down. Here a peak takes two samples in a row, so one garbage collection or cold start moves no traffic.
 */
export class Latency {
  ms = 0;
  /** A plain moving average. Unlike a peak, it does not grow with the number of calls. */
  meanMs = 0;
  #samples = 0;
  #previousSampleMs = 0;
  #sampledAtMs = 0;

  get isKnown(): boolean {
    return this.#samples >= 2;
  }

  add(sampleMs: number, nowMs: number): void {
    const confirmedMs = Math.min(sampleMs, this.#previousSampleMs);
    const kept = Math.min(1 - SAMPLE_WEIGHT, this.#freshness(nowMs));
    this.ms = confirmedMs + Math.max(this.ms - confirmedMs, 0) * kept;
    const staleness = Math.min((nowMs - this.#sampledAtMs) / MEAN_STALE_MS, 1);
    this.meanMs +=
      (sampleMs - this.meanMs) * Math.max(1 / Math.min(++this.#samples, MEAN_SAMPLES), staleness / 2);
    this.#previousSampleMs = sampleMs;
    this.#sampledAtMs = nowMs;
  }

  /** For a request that failed or was given up: it shows slowness, but never speed. */
  addLowerBound(sampleMs: number, nowMs: number): void {
    if (sampleMs > this.ms) this.add(sampleMs, nowMs);
  }

  /** The estimate with the benefit of the doubt: it shrinks while no samples come. */
  fadedMs(nowMs: number): number {
    return this.ms * this.#freshness(nowMs);
  }

  #freshness(nowMs: number): number {
    if (this.ms === 0) return 0;
    return Math.exp((this.#sampledAtMs - nowMs) / Math.min(this.ms * FADE_PER_LATENCY, LONGEST_FADE_MS));
  }
}
