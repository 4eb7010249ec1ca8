import { mergeBy } from '../../core/merge.js';
import { renderMetrics } from '../../core/telemetry/exposition.js';
import {
  counter,
  gauge,
  increment,
  type Metric,
  type Sample,
  samplesBy,
} from '../../core/telemetry/metrics.js';
import { MAX_LABEL_SETS, RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { CallListener, ServiceStats } from '../call/reports.js';
import type { Discovery } from '../discovery/discovery.js';
import { endpointMetrics } from './endpoint-metrics.js';

/** What telemetry reads of a call path. */
export interface ObservableCalls {
  onCall(listener: CallListener): unknown;
  stats(): ServiceStats[];
}

/** The `waypost_client_*` metrics, which a client and a gateway both have. */
export class CallMetrics {
  readonly endpoints = endpointMetrics();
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
    const stats = this.#calls.stats();
    return [
      ...this.#outcomes.collect(),
      ...this.endpoints.collect(),
      ...serviceMetrics(stats),
      ...setbackMetrics(stats),
      ...this.#discoveryMetrics(),
    ];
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

/** Only what is, or has been, in trouble has a series, and only while it is listed. */
function setbackMetrics(all: readonly ServiceStats[]): Metric[] {
  const now: Sample[] = [];
  const times: Sample[] = [];
  const routes: Sample[] = [];
  for (const { service, instances, routeBreakers } of all) {
    for (const { instance, reason: present, setbacks } of instances) {
      for (const [reason, value] of Object.entries(setbacks)) {
        const labels = { service, instance_id: instance.id, reason };
        times.push({ labels, value });
        now.push({ labels, value: Number(reason === present) });
      }
    }
    for (const { route, state } of routeBreakers)
      routes.push({ labels: { service, route }, value: Number(state !== 'closed') });
  }
  // One name may stand for several origins. Past the bound, those in trouble now are kept.
  const bounded = (samples: readonly Sample[]): Sample[] =>
    mergeBy(
      samples,
      ({ labels }) => JSON.stringify(labels),
      (a, b) => ({ ...a, value: Math.max(a.value, b.value) }),
    )
      .sort((a, b) => b.value - a.value)
      .slice(0, MAX_LABEL_SETS);
  return [
    gauge(
      'waypost_client_instance_out',
      'Whether an instance is ejected or shunned for this reason.',
      bounded(now),
      'max',
    ),
    counter(
      'waypost_client_instance_setbacks_total',
      'Times that an instance was ejected or shunned.',
      bounded(times),
    ),
    gauge(
      'waypost_client_route_breaker_open',
      'Whether a route’s own breaker is refusing calls.',
      bounded(routes),
      'max',
    ),
  ];
}
