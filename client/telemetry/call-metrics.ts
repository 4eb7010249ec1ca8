import { renderMetrics } from '../../core/telemetry/exposition.js';
import {
  counter,
  gauge,
  increment,
  type Metric,
  type Sample,
  samplesBy,
} from '../../core/telemetry/metrics.js';
import { RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { CallListener, ServiceStats } from '../call/reports.js';
import type { Discovery } from '../discovery/discovery.js';

/** What telemetry reads of a call path. */
export interface ObservableCalls {
  onCall(listener: CallListener): unknown;
  stats(): ServiceStats[];
}

/** The `waypost_client_*` metrics, which a client and a gateway both have. */
export class CallMetrics {
  readonly #calls: ObservableCalls;
  readonly #discovery: Pick<Discovery, 'state'> | undefined;
  readonly #outcomes = new RequestMetrics({
    count: { name: 'waypost_client_calls_total', help: 'Calls, by how they ended.' },
    duration: {
      name: 'waypost_client_call_duration_seconds',
      help: 'Time to the response headers or the failure, over all attempts.',
    },
    labels: ['service'],
    resultLabel: 'outcome',
  });

  constructor(calls: ObservableCalls, discovery: Pick<Discovery, 'state'> | undefined) {
    this.#calls = calls;
    this.#discovery = discovery;
    calls.onCall((service, outcome, durationMs) => this.#outcomes.record(outcome, durationMs, service));
  }

  collect(): Metric[] {
    return [...this.#outcomes.collect(), ...serviceMetrics(this.#calls.stats()), ...this.#discoveryMetrics()];
  }

  /** In Prometheus's text format. */
  async render(): Promise<string> {
    return renderMetrics(this.collect());
  }

  #discoveryMetrics(): Metric[] {
    if (this.#discovery === undefined) return [];
    const { connected, ageMs, problem } = this.#discovery.state();
    // A client connects when it first needs to. Until then, nothing is wrong.
    if (ageMs === null && problem === null) return [];
    const age = ageMs === null ? [] : ageMs / 1000;
    return [
      gauge('waypost_client_registry_connected', 'Whether the registry is being followed.', connected, 'min'),
      gauge('waypost_client_cache_age_seconds', 'Time since the list was known to be current.', age, 'max'),
    ];
  }
}

function serviceMetrics(all: readonly ServiceStats[]): Metric[] {
  const by = (read: (stats: ServiceStats) => number | boolean): Sample[] => {
    // One name may stand for several origins.
    const totals = new Map<string, number>();
    for (const stats of all) increment(totals, stats.service, Number(read(stats)));
    return samplesBy('service', totals);
  };
  const breakers = (['closed', 'open', 'half-open'] as const).flatMap((state) =>
    by(({ breaker }) => breaker === state).map(({ labels, value }) => ({
      labels: { ...labels, state },
      value,
    })),
  );
  const retries = by((stats) => stats.retries);
  const hedges = by((stats) => stats.hedges);
  const denied = by((stats) => stats.retriesDenied);
  const ejections = by((stats) => stats.ejections);
  const ejected = by((stats) => stats.instances.filter((instance) => instance.ejected).length);
  const inFlight = by((stats) => stats.inFlight);
  const queued = by((stats) => stats.queued);
  return [
    counter('waypost_client_retries_total', 'Attempts made after one failed.', retries),
    counter('waypost_client_hedges_total', 'Attempts made beside a slow one.', hedges),
    counter(
      'waypost_client_retries_denied_total',
      'Retries and hedges that the budget did not allow.',
      denied,
    ),
    counter('waypost_client_ejections_total', 'Times that an instance was taken out of rotation.', ejections),
    gauge('waypost_client_ejected_instances', 'Instances out of rotation now.', ejected, 'max'),
    gauge('waypost_client_breakers', 'Circuit breakers in each state; each worker has its own.', breakers),
    gauge('waypost_client_calls_in_flight', 'Calls that hold a place in the bulkhead.', inFlight),
    gauge('waypost_client_calls_queued', 'Calls that wait for a place in the bulkhead.', queued),
  ];
}
