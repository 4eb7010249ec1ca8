import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';
import type { Registry } from '../table/registry.js';

/** An entry of Prometheus's HTTP service discovery. */
interface TargetGroup {
  readonly targets: readonly string[];
  readonly labels: Readonly<Record<string, string>>;
}

/** Instances of any status: one that is down or draining is the one whose metrics are wanted. */
export function targetGroups(registry: Registry, services: readonly string[] | undefined): TargetGroup[] {
  const wanted = services && new Set(services);
  return Array.from(registry.leases(), ({ instance }) => instance)
    .filter(
      ({ service, metadata }) => (wanted?.has(service) ?? true) && metadata['prometheus.scrape'] !== 'false',
    )
    .map(targetGroup);
}

function targetGroup({ service, id, host, port, secure, status, zone, metadata }: Instance): TargetGroup {
  // Spring Cloud sets `management.port` by itself.
  const metricsPort =
    [metadata['prometheus.port'], metadata['management.port']].map(Number).find(isPort) ?? port;
  const path = metadata['prometheus.path'];
  // One label name that Prometheus cannot read would make it refuse the whole list.
  const metadataLabels = Object.entries(metadata).map(([key, value]) => [
    `__meta_waypost_metadata_${key.replace(/\W/g, '_')}`,
    value,
  ]);
  return {
    targets: [hostPort(host, metricsPort)],
    labels: {
      __meta_waypost_service: service,
      __meta_waypost_instance: id,
      __meta_waypost_status: status,
      __meta_waypost_zone: zone ?? '',
      ...Object.fromEntries(metadataLabels),
      ...(secure && { __scheme__: 'https' }),
      ...(path?.startsWith('/') && { __metrics_path__: path }),
    },
  };
}

function isPort(value: number): boolean {
  return Number.isInteger(value) && value > 0 && value <= 65_535;
}
