import { UnknownServiceError } from '../../client/transport/errors.js';
import { counter, gauge, type Metric } from '../../core/telemetry/metrics.js';
import { RequestMetrics } from '../../core/telemetry/request-metrics.js';
import type { EdgeStats } from '../edge/common/stats.js';
import type { ListenerStats, ObservedRequest } from '../proxy/observer.js';

/** What nginx logs for a caller that left before there was an answer. */
const STATUS_HUNG_UP = 499;
const SHADOW_OUTCOMES = ['matched', 'mismatched', 'failed', 'skipped'] as const;

/** Counts requests by route and service. Both come from settings or the registry, never from a caller. */
export class GatewayMetrics {
  readonly #requests = new RequestMetrics({
    count: { name: 'waypost_gateway_requests_total', help: 'Requests, by the status that the caller got.' },
    duration: {
      name: 'waypost_gateway_request_duration_seconds',
      help: 'Time from the arrival of a request to the end of its answer.',
    },
    labels: ['route', 'service'],
    resultLabel: 'status',
  });
  readonly #ownAnswers = new RequestMetrics({
    count: {
      name: 'waypost_gateway_refusals_total',
      help: 'Requests that got the gateway’s own error body, by its status, or a fallback in its place.',
    },
    labels: ['route'],
    resultLabel: 'answer',
  });

  record(request: ObservedRequest, durationMs: number): void {
    const status = request.countedStatus || STATUS_HUNG_UP;
    this.#requests.record(status, durationMs, request.route.id, serviceLabel(request));
    if (request.recovered) this.#ownAnswers.record('fallback', durationMs, request.route.id);
    else if (request.refusal !== undefined) this.#ownAnswers.record(status, durationMs, request.route.id);
  }

  collect(): Metric[] {
    return [...this.#requests.collect(), ...this.#ownAnswers.collect()];
  }
}

function serviceLabel({ target, error }: ObservedRequest): string {
  // A filter may have taken the name of a service that does not exist from the request.
  return target.kind === 'service' && !(error instanceof UnknownServiceError) ? target.service : '';
}

export function edgeMetrics({ shadows, variants }: EdgeStats): Metric[] {
  const copies = shadows.flatMap(({ route, service, ...counts }) =>
    SHADOW_OUTCOMES.map((outcome) => ({ labels: { route, service, outcome }, value: counts[outcome] })),
  );
  const shares = variants.map(({ route, variant, requests }) => ({
    labels: { route, variant },
    value: requests,
  }));
  return [
    counter(
      'waypost_gateway_shadow_requests_total',
      'Copies for a shadow, by how its status compared.',
      copies,
    ),
    counter('waypost_gateway_split_requests_total', 'Requests on a split route, by where they went.', shares),
  ];
}

export function listenerMetrics({ connections, refusedConnections, shedRequests }: ListenerStats): Metric[] {
  return [
    gauge('waypost_gateway_connections', 'Open connections from callers.', connections),
    counter(
      'waypost_gateway_refused_connections_total',
      'Connections closed for being over the limit.',
      refusedConnections,
    ),
    counter(
      'waypost_gateway_shed_requests_total',
      'Requests refused because the gateway was overloaded.',
      shedRequests,
    ),
  ];
}
