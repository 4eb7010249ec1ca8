import type { onResponseHookHandler, RouteOptions } from 'fastify';
import {
  counter,
  gauge,
  increment,
  type Metric,
  processMetrics,
  type Sample,
  samplesBy,
} from '../../core/telemetry/metrics.js';
import { RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import type { LeaseChange } from '../table/change-log.js';
import type { Service } from '../table/registry.js';

/** These stay open for days, which is no latency. */
const STREAM_ROUTES = /\/(watch|presence)$/;

/** What the parts beside the HTTP APIs have counted. */
export interface SideCounts {
  readonly probes: Readonly<Record<string, number>> | undefined;
  readonly dnsReplies: ReadonlyMap<string, number> | undefined;
}

export class RegistryMetrics {
  readonly #context: RegistryContext;
  readonly #insight: Insight;
  readonly #requests = new RequestMetrics({
    count: { name: 'waypost_registry_requests_total', help: 'Requests to the native and Eureka APIs.' },
    duration: { name: 'waypost_registry_request_duration_seconds', help: 'Time taken to answer a request.' },
    labels: ['route', 'method'],
    resultLabel: 'status',
  });
  readonly #changes = new Map<LeaseChange['kind'], number>([
    ['registered', 0],
    ['modified', 0],
    ['cancelled', 0],
    ['evicted', 0],
  ]);
  #renewals = 0;

  constructor(context: RegistryContext, insight: Insight) {
    this.#insight = insight;
    this.#context = context;
    context.registry.log.subscribe(({ kind }) => increment(this.#changes, kind));
    context.registry.onRenewal(() => this.#renewals++);
  }

  /** A hook per route knows its label already, so a heartbeat pays for no lookup. */
  measure(route: RouteOptions): void {
    const { url, onResponse = [] } = route;
    if (STREAM_ROUTES.test(url)) return;
    const record: onResponseHookHandler = (request, reply, done) => {
      this.#requests.record(reply.statusCode, reply.elapsedTime, url, request.method);
      done();
    };
    route.onResponse = [onResponse, record].flat();
  }

  /** For a request that was answered ahead of its route. */
  readonly countSuccess = (route: string, method: string, durationMs: number): void =>
    this.#requests.record(200, durationMs, route, method);

  collect(counts: SideCounts): Metric[] {
    return [
      ...this.#requests.collect(),
      ...this.#leaseMetrics(),
      ...this.#nodeMetrics(),
      ...this.#sideMetrics(counts),
      ...processMetrics(),
    ];
  }

  #leaseMetrics(): Metric[] {
    const { registry, settings } = this.#context;
    const emptied = this.#insight.emptied.list().map(({ name }) => ({ name, leases: new Map() }));
    const byStatus = [...registry.services.values(), ...emptied].flatMap(statusSamples);
    const problems = this.#insight
      .problems()
      .map(({ service, level }) => ({ labels: { service, level }, value: 1 }));
    const changes = samplesBy('kind', this.#changes);
    let suspects = 0;
    for (const { instance } of registry.leases()) if (instance.suspect) suspects++;
    return [
      gauge('waypost_registry_services', 'Services that have an instance.', registry.services.size),
      gauge('waypost_registry_instances', 'Instances that hold a lease.', byStatus),
      gauge(
        'waypost_registry_instance_limit',
        'The most instances that are accepted.',
        settings.limits.instances,
      ),
      gauge('waypost_registry_problems', 'Services that are the likely cause of a problem.', problems),
      gauge('waypost_registry_suspect_instances', 'Instances whose connection has dropped.', suspects),
      counter(
        'waypost_registry_renewals_total',
        'Heartbeats, also those heard through other nodes.',
        this.#renewals,
      ),
      counter('waypost_registry_changes_total', 'Changes to the list.', changes),
    ];
  }

  #sideMetrics({ probes = {}, dnsReplies = new Map() }: SideCounts): Metric[] {
    const { probed = 0, waiting = 0, doubt = null } = this.#context.status().checks ?? {};
    return [
      counter(
        'waypost_registry_probes_total',
        'Probes that this node sent.',
        samplesBy('outcome', Object.entries(probes)),
      ),
      gauge('waypost_registry_probed_instances', 'Instances that this node probes.', probed),
      gauge('waypost_registry_probes_waiting', 'Probes that are due, and wait for their turn.', waiting),
      gauge(
        'waypost_registry_probes_doubted',
        'Whether this node reaches nobody, and doubts itself.',
        doubt !== null,
      ),
      counter(
        'waypost_registry_dns_queries_total',
        'DNS queries that were answered.',
        samplesBy('rcode', dnsReplies),
      ),
    ];
  }

  #nodeMetrics(): Metric[] {
    const { ready, watchers, selfPreservation, store } = this.#context.status();
    const silent = store.nodes.filter((node) => node.silent).length;
    const nodes = samplesBy('state', Object.entries({ heard: store.nodes.length - silent, silent }));
    return [
      gauge('waypost_registry_ready', 'Whether this node serves its list.', ready),
      gauge('waypost_registry_watchers', 'Open watch streams.', watchers),
      gauge('waypost_registry_self_preservation', 'Whether eviction is paused.', selfPreservation.active),
      gauge(
        'waypost_registry_store_healthy',
        'Whether changes are being saved and shared.',
        store.problem === null,
      ),
      gauge('waypost_registry_cluster_nodes', 'Nodes that share this list through Redis.', nodes),
    ];
  }
}

function statusSamples({ name: service, leases }: Pick<Service, 'name' | 'leases'>): Sample[] {
  // UP is there even at zero, so that an alert can compare it.
  const counts = new Map([['UP', 0]]);
  for (const { instance } of leases.values()) increment(counts, instance.status);
  return Array.from(counts, ([status, value]) => ({ labels: { service, status }, value }));
}
