// Prometheus's text format. prom-client handles each bucket of each series as an object with its own labels,
// and so takes seconds of the event loop over a scrape of 10,000 services. Here a series is one sample.
import { mergeBy } from '../merge.js';
import type { Labels, Metric, Sample } from './metrics.js';

export const METRICS_CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

const AGGREGATORS: Readonly<Record<Metric['aggregator'], (a: number, b: number) => number>> = {
  sum: (a, b) => a + b,
  min: Math.min,
  max: Math.max,
};

export function renderMetrics(metrics: readonly Metric[]): string {
  return metrics.map(metricText).join('');
}

/** Makes one of all the metrics that share a name, as those of several workers do. */
export function combineMetrics(metrics: readonly Metric[]): Metric[] {
  return mergeBy(metrics, ({ name }) => name, combineTwo);
}

function combineTwo(first: Metric, second: Metric): Metric {
  const aggregate = AGGREGATORS[first.aggregator];
  const combineSamples = (a: Sample, b: Sample): Sample => ({
    labels: a.labels,
    value: aggregate(a.value, b.value),
    buckets: a.buckets?.map((count, bucket) => count + (b.buckets?.[bucket] ?? 0)),
  });
  const samples = mergeBy(
    [...first.samples, ...second.samples],
    ({ labels }) => labelText(labels),
    combineSamples,
  );
  return { ...first, samples };
}

function metricText({ name, help, type, bounds, samples }: Metric): string {
  const limits = bounds?.map((bound) => `le="${bound}"`).concat('le="+Inf"');
  const lines = samples.map((sample) =>
    limits ? histogramText(name, limits, sample) : line(name, labelText(sample.labels), sample.value),
  );
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}

function histogramText(
  name: string,
  limits: readonly string[],
  { labels, value, buckets = [] }: Sample,
): string {
  const shared = labelText(labels);
  let count = 0;
  const lines = limits.map((limit, bucket) => {
    count += buckets[bucket] ?? 0;
    return `${name}_bucket{${shared},${limit}} ${count}\n`;
  });
  return lines.join('') + line(`${name}_sum`, shared, value) + line(`${name}_count`, shared, count);
}

function line(name: string, labels: string, value: number): string {
  return labels === '' ? `${name} ${value}\n` : `${name}{${labels}} ${value}\n`;
}

function labelText(labels: Labels): string {
  return Object.entries(labels)
    .map(([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`)
    .join(',');
}
