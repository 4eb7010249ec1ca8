import type { FastifyInstance } from 'fastify';
import { METRICS_CONTENT_TYPE, renderMetrics } from '../../core/telemetry/exposition.js';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import { dashboardRoutes } from './dashboard.js';
import { RegistryMetrics, type SideCounts } from './metrics.js';
import { targetGroups } from './prometheus-targets.js';

/** Adds the metrics, Prometheus's service discovery and the dashboard. Routes added later are measured. */
export function registryTelemetry(
  app: FastifyInstance,
  context: RegistryContext,
  insight: Insight,
  counts: () => SideCounts,
): RegistryMetrics {
  const metrics = new RegistryMetrics(context, insight);
  app.get('/metrics', { config: { need: 'read', whileStarting: true } }, async (_request, reply) => {
    const text = renderMetrics(metrics.collect(counts()));
    return reply.type(METRICS_CONTENT_TYPE).send(text);
  });
  app.get<{ Querystring: { services?: string | string[] } }>(
    '/v1/prometheus/targets',
    { config: { need: 'read' } },
    async ({ query }) => targetGroups(context.registry, query.services?.toString().toLowerCase().split(',')),
  );
  dashboardRoutes(app, context, insight);
  app.addHook('onRoute', (route) => metrics.measure(route));
  return metrics;
}
