import type { FastifyInstance } from 'fastify';
import type { Clock } from '../../core/clock.js';
import { dialectFor, parseAddress } from '../../core/connection/addresses.js';
import { serveDashboard } from '../../core/dashboard/serve.js';
import type { ConnectionSettings } from '../../core/settings/schema/discovery.js';
import { type ServicesSettings, settingsFor } from '../../core/settings/schema/services.js';
import { METRICS_CONTENT_TYPE, renderMetrics } from '../../core/telemetry/exposition.js';
import { hystrixEvent } from './hystrix-event.js';
import { HystrixStream, MAX_READERS } from './hystrix-stream.js';
import { GATEWAY_PAGE } from './page.js';
import { MOST_EVENTS, type RecentEvents } from './recent-events.js';
import { type Gather, gatherTraffic, WorkerMetrics } from './reports.js';
import type { GatewayStateDocument } from './traffic-document.js';
import { trafficView } from './traffic-view.js';
import { secondOf } from './traffic-window.js';

interface TelemetryRouteOptions {
  readonly gather: Gather;
  /** The present settings, which a reload may replace. */
  readonly services: () => ServicesSettings;
  readonly reloads: RecentEvents;
  readonly registry: ConnectionSettings;
  readonly clock: Clock;
}

/** Adds the metrics, Hystrix's stream and the dashboard to the admin listener. */
export function telemetryRoutes(app: FastifyInstance, options: TelemetryRouteOptions): void {
  const { gather, reloads, registry, clock } = options;
  const metrics = new WorkerMetrics(gather);
  app.get('/metrics', async (_request, reply) => {
    const text = renderMetrics(await metrics.collect());
    return reply.type(METRICS_CONTENT_TYPE).send(text);
  });
  app.get<{ Querystring: { search?: unknown } }>(
    '/dashboard/traffic',
    async ({ query }): Promise<GatewayStateDocument> => {
      const second = secondOf(clock);
      const traffic = await gatherTraffic(gather);
      return {
        ...trafficView(traffic, second, String(query.search ?? '')),
        now: clock.wallMs(),
        events: [...traffic.events, ...reloads.list()].sort((a, b) => b.at - a.at).slice(0, MOST_EVENTS),
        registryPage: registryPage(registry),
      };
    },
  );
  hystrixRoutes(app, options);
  serveDashboard(app, GATEWAY_PAGE, { config: { open: true } });
}

function registryPage(registry: ConnectionSettings): string | null {
  if (!registry.discover || dialectFor(registry) !== 'native') return null;
  const { origin, basePath } = parseAddress(registry.url[0] ?? '', undefined);
  return `${origin}${basePath}/`;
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
