import type { CallPath } from '../../client/call/call-path.js';
import type { Discovery } from '../../client/discovery/discovery.js';
import { CallMetrics, type ObservableCalls } from '../../client/telemetry/call-metrics.js';
import type { Clock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import type { TracingSettings } from '../../core/settings/schema/telemetry.js';
import { processMetrics } from '../../core/telemetry/metrics.js';
import { startTracing } from '../../core/telemetry/tracing.js';
import type { EdgeStats } from '../edge/common/stats.js';
import type { ListenerStats, RequestObserver } from '../proxy/observer.js';
import { followRequest } from './follow-request.js';
import { edgeMetrics, GatewayMetrics, listenerMetrics } from './metrics.js';
import { RecentEvents } from './recent-events.js';
import type { TelemetryReport } from './reports.js';
import { TrafficWindow } from './traffic-window.js';

interface LiveSettings {
  readonly accessLog: boolean;
}

interface TelemetryOptions {
  readonly gateway: LiveSettings;
  readonly tracing: TracingSettings;
  /** The name that the gateway registers under, if it does. */
  readonly serviceName?: string | undefined;
  readonly calls: ObservableCalls & Pick<CallPath, 'events'>;
  /** Absent when there is no registry to follow. */
  readonly discovery: Pick<Discovery, 'state'> | undefined;
  readonly edgeStats: () => EdgeStats;
  readonly listenerStats: () => ListenerStats;
  readonly logger: Logger;
  readonly clock: Clock;
}

/** Lives in each process that serves requests. `telemetryRoutes` puts their reports together. */
export interface GatewayTelemetry extends RequestObserver {
  configure(gateway: LiveSettings): void;
  report(topic: string): TelemetryReport;
  close(): Promise<void>;
}

export async function gatewayTelemetry(options: TelemetryOptions): Promise<GatewayTelemetry> {
  const { calls, discovery, logger, clock } = options;
  const tracing = await startTracing(options.tracing, options.serviceName ?? 'waypost-gateway', logger);
  const requests = new GatewayMetrics();
  const callMetrics = new CallMetrics(calls, discovery);
  const traffic = new TrafficWindow(clock);
  const refusals = new TrafficWindow(clock);
  const events = new RecentEvents(clock);
  calls.onCall((service, outcome, durationMs, status) =>
    traffic.record(service, outcome, durationMs, status),
  );
  events.follow(calls.events);
  let { accessLog } = options.gateway;

  return {
    onStart(request) {
      if (tracing === undefined && !accessLog) return;
      followRequest(request, { tracing, accessLog: accessLog ? logger : undefined, clock });
    },
    onEnd(request) {
      requests.record(request, clock.nowMs() - request.startMs);
      if (request.refusal !== undefined)
        refusals.record(request.route.id, 'failure', 0, request.response.status);
      if (request.recovered && request.target.kind === 'service')
        traffic.recordFallback(request.target.service);
    },
    configure(gateway) {
      accessLog = gateway.accessLog;
    },
    report(topic) {
      if (topic === 'traffic') {
        return {
          topic,
          services: traffic.report(calls.stats()),
          refusals: refusals.report([]),
          events: events.list(),
          connected: discovery?.state().connected ?? null,
        };
      }
      const own = [
        ...requests.collect(),
        ...edgeMetrics(options.edgeStats()),
        ...listenerMetrics(options.listenerStats()),
      ];
      return { topic: 'metrics', metrics: [...own, ...callMetrics.collect(), ...processMetrics()] };
    },
    close: async () => tracing?.close(),
  };
}
