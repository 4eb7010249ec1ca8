import type { Instance } from '../../core/instance.js';
import { serverUrl } from '../../core/settings/schema/services.js';
import { hostPort, unbracketed } from '../../core/text.js';

/** The instances that a `servers` list stands for. A server listed twice counts once. */
export function fixedInstances(service: string, servers: readonly string[]): Instance[] {
  const instances = servers.map((server): Instance => {
    const url = serverUrl(server);
    const secure = url.protocol === 'https:';
    const host = unbracketed(url.hostname);
    const port = Number(url.port || (secure ? 443 : 80));
    const id = hostPort(host, port);
    return {
      id,
      service,
      host,
      port,
      secure,
      status: 'UP',
      suspect: false,
      zone: null,
      weight: 1,
      metadata: {},
    };
  });
  return [...new Map(instances.map((instance) => [instance.id, instance])).values()];
}
