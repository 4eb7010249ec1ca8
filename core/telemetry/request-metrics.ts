import { counter, increment, type Labels, type Metric } from './metrics.js';

/** Prometheus's default buckets, with 1 and 2.5 ms for calls within a host and 30 s for slow ones. */
const BUCKETS_MS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];
/** Twice the 10,000 services that Waypost is built for. Later label sets are counted together. */
export const MAX_LABEL_SETS = 20_000;
const OVERFLOW_LABEL = '(other)';

interface RequestMetricNames {
  readonly count: { readonly name: string; readonly help: string };
  /** Without it there is only the counter. */
  readonly duration?: { readonly name: string; readonly help: string };
  /** One or two labels that both metrics have. */
  readonly labels: readonly [string, string?];
  /** The label that only the counter has, such as `status`. */
  readonly resultLabel: string;
}

class Series {
  readonly labels: Labels;
  readonly results = new Map<string | number, number>();
  readonly buckets = new Array<number>(BUCKETS_MS.length + 1).fill(0);
  totalMs = 0;

  constructor(labels: Labels) {
    this.labels = labels;
  }
}

/** A counter and a latency histogram that share their labels. Recording allocates nothing. */
export class RequestMetrics {
  readonly #names: RequestMetricNames;
  readonly #byLabels = new Map<string, Map<string, Series>>();
  readonly #all: Series[] = [];

  constructor(names: RequestMetricNames) {
    this.#names = names;
  }

  record(result: string | number, durationMs: number, first: string, second = ''): void {
    const series = this.#byLabels.get(first)?.get(second) ?? this.#add(first, second);
    increment(series.results, result);
    let bucket = 0;
    while (durationMs > (BUCKETS_MS[bucket] ?? Infinity)) bucket++;
    series.buckets[bucket] = (series.buckets[bucket] ?? 0) + 1;
    series.totalMs += durationMs;
  }

  collect(): Metric[] {
    const { count, duration, resultLabel } = this.#names;
    const counts = this.#all.flatMap(({ labels, results }) =>
      Array.from(results, ([result, value]) => ({
        labels: { ...labels, [resultLabel]: String(result) },
        value,
      })),
    );
    const total = counter(count.name, count.help, counts);
    if (duration === undefined) return [total];
    const bounds = BUCKETS_MS.map((ms) => ms / 1000);
    const samples = this.#all.map(({ labels, buckets, totalMs }) => ({
      labels,
      value: totalMs / 1000,
      buckets: [...buckets],
    }));
    return [total, { ...duration, type: 'histogram', aggregator: 'sum', bounds, samples }];
  }

  #add(first: string, second: string): Series {
    if (this.#all.length < MAX_LABEL_SETS) return this.#create(first, second);
    return (
      this.#byLabels.get(OVERFLOW_LABEL)?.get(OVERFLOW_LABEL) ?? this.#create(OVERFLOW_LABEL, OVERFLOW_LABEL)
    );
  }

  #create(first: string, second: string): Series {
    const [firstName, secondName] = this.#names.labels;
    const series = new Series({ [firstName]: first, ...(secondName && { [secondName]: second }) });
    this.#byLabels.set(first, (this.#byLabels.get(first) ?? new Map<string, Series>()).set(second, series));
    this.#all.push(series);
    return series;
  }
}
