import { getHeapStatistics } from 'node:v8';
import { droppedLogLines } from '../log.js';

export type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly labels: Labels;
  /** For a histogram, the sum of what was observed. */
  readonly value: number;
  /** A histogram's count for each bound and then for the rest, not cumulative. */
  readonly buckets?: readonly number[];
}

/** Plain data, so that it can travel between workers. */
export interface Metric {
  readonly name: string;
  readonly help: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  /** How the values of several workers combine. */
  readonly aggregator: 'sum' | 'min' | 'max';
  /** The upper bounds of a histogram's buckets. */
  readonly bounds?: readonly number[];
  readonly samples: readonly Sample[];
}

type Reading = number | boolean | readonly Sample[];

function samplesOf(reading: Reading): readonly Sample[] {
  return typeof reading === 'object' ? reading : [{ labels: {}, value: Number(reading) }];
}

export function counter(name: string, help: string, reading: Reading): Metric {
  return { name, help, type: 'counter', aggregator: 'sum', samples: samplesOf(reading) };
}

export function gauge(
  name: string,
  help: string,
  reading: Reading,
  aggregator: Metric['aggregator'] = 'sum',
): Metric {
  return { name, help, type: 'gauge', aggregator, samples: samplesOf(reading) };
}

/** One sample per entry, with the key under `label`. */
export function samplesBy(label: string, entries: Iterable<readonly [string, number]>): Sample[] {
  return Array.from(entries, ([key, value]) => ({ labels: { [label]: key }, value }));
}

export function increment<Key>(counts: Map<Key, number>, key: Key, by = 1): void {
  counts.set(key, (counts.get(key) ?? 0) + by);
}

/** Under the names that stock Node.js dashboards look for. */
export function processMetrics(): Metric[] {
  const { user, system } = process.cpuUsage();
  const busyMs = performance.eventLoopUtilization().active;
  return [
    counter('process_cpu_seconds_total', 'Processor time used.', (user + system) / 1e6),
    gauge('process_resident_memory_bytes', 'Resident memory.', residentBytes()),
    gauge(
      'process_start_time_seconds',
      'When the process started, in Unix time.',
      performance.timeOrigin / 1e3,
      'min',
    ),
    gauge('nodejs_heap_size_used_bytes', 'JavaScript heap in use.', getHeapStatistics().used_heap_size),
    counter('nodejs_eventloop_busy_seconds_total', 'Time that the event loop was not idle.', busyMs / 1e3),
    logMetric(),
  ];
}

export function logMetric(): Metric {
  const help = 'Log lines that standard output could not take.';
  return counter('waypost_log_dropped_lines_total', help, droppedLogLines());
}

/** Linux tells it through a file, so there is no reading while descriptors are short. */
function residentBytes(): Reading {
  try {
    return process.memoryUsage.rss();
  } catch {
    return [];
  }
}
