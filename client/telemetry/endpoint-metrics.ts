import { RequestMetrics } from '../../core/telemetry/request-metrics.js';

/** Where a Waypost dispatcher keeps them. A property, as that is what `compose` passes through. */
export const ENDPOINT_METRICS = Symbol('endpoint metrics');

export function endpointMetrics(): RequestMetrics {
  return new RequestMetrics({
    count: {
      name: 'waypost_client_endpoint_calls_total',
      help: 'Calls of typed clients, by the status of the answer, or `none`.',
    },
    duration: {
      name: 'waypost_client_endpoint_call_duration_seconds',
      help: 'Time to the end of a typed client’s answer, or to the failure.',
    },
    labels: ['service', 'endpoint'],
    resultLabel: 'status',
  });
}

/** Undefined for a dispatcher that is not a Waypost client's. */
export function endpointMetricsOf(dispatcher: object): RequestMetrics | undefined {
  const metrics: unknown = Reflect.get(dispatcher, ENDPOINT_METRICS);
  return metrics instanceof RequestMetrics ? metrics : undefined;
}
