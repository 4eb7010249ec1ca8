import type { RegistryContext } from '../http/context.js';
import type { Shortcut } from '../http/shortcut.js';

/** As Java's clients write it. Some of them encode the colons in an id. */
const PLAIN =
  /^\/eureka(\/v2)?\/apps\/([\w.-]+)\/((?:[\w.:-]|%3A)+)\?status=UP&lastDirtyTimestamp=(\d{1,15})$/;
const ROUTES = { plain: '/eureka/apps/:service/:id', v2: '/eureka/v2/apps/:service/:id' };

/** Takes a client's heartbeat that is permitted and changes nothing, as nearly all are. The route has the rest. */
export function plainHeartbeat({ registry, allows }: RegistryContext): Shortcut {
  return (request) => {
    const { method, url = '', headers } = request;
    const [, v2, name, written, dirtyAt] = (method === 'PUT' && PLAIN.exec(url)) || [];
    if (name === undefined || written === undefined || 'x-netflix-discovery-replication' in headers)
      return undefined;
    const lease = registry.get(
      name.toLowerCase(),
      written.includes('%') ? decodeURIComponent(written) : written,
    );
    if (lease?.dirtyAt !== Number(dirtyAt)) return undefined;
    const { service, id, status, suspect } = lease.instance;
    if (status !== 'UP' || suspect || !allows(request, 'register', service)) return undefined;
    registry.renew(service, id);
    return v2 === undefined ? ROUTES.plain : ROUTES.v2;
  };
}
