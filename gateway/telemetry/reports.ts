import { worseBreaker } from '../../core/insight.js';
import { mergeBy } from '../../core/merge.js';
import { combineMetrics } from '../../core/telemetry/exposition.js';
import type { Metric } from '../../core/telemetry/metrics.js';
import { isRecord } from '../../core/text.js';
import type { GatewayEvent, InstanceTraffic } from './traffic-document.js';
import type { ServiceTraffic } from './traffic-window.js';

/** What one serving process tells the process with the admin listener. */
export type TelemetryReport =
  | { readonly topic: 'metrics'; readonly metrics: readonly Metric[] }
  /** `connected` is null with no registry to follow. */
  | {
      readonly topic: 'traffic';
      readonly services: readonly ServiceTraffic[];
      /** Under the names of routes. */
      readonly refusals: readonly ServiceTraffic[];
      readonly events: readonly GatewayEvent[];
      readonly connected: boolean | null;
    };

/** Asks every serving process for a report. One that does not answer is left out. */
export type Gather = (topic: string) => Promise<readonly { worker: number; value: unknown }[]>;

export interface Traffic {
  readonly services: readonly ServiceTraffic[];
  readonly refusals: readonly ServiceTraffic[];
  readonly events: readonly GatewayEvent[];
  readonly connected: boolean | null;
  readonly workers: number;
}

/** Beyond this many, the longest silent workers are taken for dead and their counts folded into one. */
const MAX_SILENT_WORKERS = 16;
const SAME_EVENT_MS = 5_000;

function isReport<Topic extends TelemetryReport['topic']>(
  value: unknown,
  topic: Topic,
): value is TelemetryReport & { topic: Topic } {
  return isRecord(value) && value.topic === topic;
}

/**
 * Gathers the workers' metrics. It keeps the last counts of a worker that is dead or too busy to answer,
 * because Prometheus reads a sum that falls as a restart and would count all the rest a second time.
 */
export class WorkerMetrics {
  readonly #gather: Gather;
  /** By worker, the longest silent first. */
  readonly #lastCounts = new Map<number, readonly Metric[]>();
  #folded: readonly Metric[] = [];

  constructor(gather: Gather) {
    this.#gather = gather;
  }

  async collect(): Promise<Metric[]> {
    const answers = await this.#gather('metrics');
    const gauges = answers.flatMap(({ worker, value }) => {
      if (!isReport(value, 'metrics')) return [];
      const counts = value.metrics.filter(({ type }) => type !== 'gauge');
      this.#lastCounts.delete(worker);
      this.#lastCounts.set(worker, counts);
      return value.metrics.filter(({ type }) => type === 'gauge');
    });
    this.#foldBeyond(answers.length + MAX_SILENT_WORKERS);
    return combineMetrics([...this.#lastCounts.values(), this.#folded, gauges].flat());
  }

  #foldBeyond(workers: number): void {
    for (const [worker, counts] of [...this.#lastCounts].slice(0, -workers)) {
      this.#folded = combineMetrics([...this.#folded, ...counts]);
      this.#lastCounts.delete(worker);
    }
  }
}

/** Every worker's traffic, with one entry per service. A breaker shows as open if any worker's is. */
export async function gatherTraffic(gather: Gather): Promise<Traffic> {
  const reports = (await gather('traffic'))
    .map(({ value }) => value)
    .filter((value) => isReport(value, 'traffic'));
  const merged = (key: 'services' | 'refusals'): ServiceTraffic[] =>
    mergeBy(
      reports.flatMap((report) => report[key]),
      ({ service }) => service,
      mergeServices,
    );
  // Workers see the same thing happen, within moments.
  const events = mergeBy(
    reports.flatMap((report) => report.events),
    ({ at, subject, message }) => `${Math.round(at / SAME_EVENT_MS)} ${subject} ${message}`,
    (first) => first,
  );
  const following = reports.filter(({ connected }) => connected !== null);
  const connected = following.length === 0 ? null : following.every((report) => report.connected);
  return {
    services: merged('services'),
    refusals: merged('refusals'),
    events,
    connected,
    workers: reports.length,
  };
}

function mergeServices(a: ServiceTraffic, b: ServiceTraffic): ServiceTraffic {
  return {
    service: a.service,
    breaker: worseBreaker(a.breaker, b.breaker),
    inFlight: a.inFlight + b.inFlight,
    seconds: [...a.seconds, ...b.seconds],
    steps: [...a.steps, ...b.steps],
    instances: mergeBy([...a.instances, ...b.instances], ({ id }) => id, mergeInstances),
  };
}

function mergeInstances(a: InstanceTraffic, b: InstanceTraffic): InstanceTraffic {
  const attempts = a.attempts + b.attempts;
  const latencyMs = attempts === 0 ? 0 : (a.latencyMs * a.attempts + b.latencyMs * b.attempts) / attempts;
  return { ...a, attempts, failures: a.failures + b.failures, latencyMs, ejected: a.ejected || b.ejected };
}
