import type { FastifyInstance } from 'fastify';
import type { Clock } from '../../core/clock.js';
import { serveDashboard } from '../../core/dashboard/serve.js';
import { type ServicesSettings, settingsFor } from '../../core/settings/schema/services.js';
import { METRICS_CONTENT_TYPE, renderMetrics } from '../../core/telemetry/exposition.js';
import { hystrixEvent } from './hystrix-event.js';
import { HystrixStream, MAX_READERS } from './hystrix-stream.js';
import { GATEWAY_PAGE } from './page.js';
import { type Gather, gatherTraffic, WorkerMetrics } from './reports.js';
import { trafficView } from './traffic-view.js';
import { secondOf } from './traffic-window.js';

interface TelemetryRouteOptions {
  readonly gather: Gather;
  /** The present settings, which a reload may replace. */
  readonly services: () => ServicesSettings;
  readonly clock: Clock;
}

/** Adds the metrics, Hystrix's stream and the dashboard to the admin listener. */
export function telemetryRoutes(app: FastifyInstance, options: TelemetryRouteOptions): void {
  const { gather, clock } = options;
  const metrics = new WorkerMetrics(gather);
  app.get('/metrics', async (_request, reply) => {
    const text = renderMetrics(await metrics.collect());
    return reply.type(METRICS_CONTENT_TYPE).send(text);
  });
  app.get<{ Querystring: { search?: unknown } }>('/dashboard/traffic', async ({ query }) => {
    const now = secondOf(clock);
    return trafficView(await gatherTraffic(gather), now, String(query.search ?? ''));
  });
  hystrixRoutes(app, options);
  serveDashboard(app, GATEWAY_PAGE, { config: { open: true } });
}

function hystrixRoutes(app: FastifyInstance, { gather, services, clock }: TelemetryRouteOptions): void {
  const stream = new HystrixStream(async () => {
    const traffic = await gatherTraffic(gather);
    return traffic.services.map((each) =>
      hystrixEvent(each, settingsFor(services(), each.service), clock.wallMs()),
    );
  }, clock);
  app.addHook('preClose', async () => stream.close());
  for (const path of ['/hystrix.stream', '/actuator/hystrix.stream']) {
    app.get(path, { exposeHeadRoute: false }, (_request, reply) => {
      if (stream.full) reply.code(503).send({ message: `The stream already has ${MAX_READERS} readers.` });
      else stream.add(reply.hijack().raw);
    });
  }
}
