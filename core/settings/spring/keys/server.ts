import { SPRING_DEFAULT } from '../../model/origin.js';
import { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { positive } from './timeouts.js';
import type { Draft } from './zuul.js';

// Spring Boot's own web server, whichever application runs in it.

export function listener(properties: Properties): { host: unknown; port: Leaf<number> } {
  return {
    host: properties.text('server.address') ?? '0.0.0.0',
    port: properties.integer('server.port') ?? new Leaf(8080, SPRING_DEFAULT),
  };
}

export function contextPath(properties: Properties): Leaf<string> | undefined {
  return properties.text(properties.spelling('server.servlet.contextPath', 'server.contextPath'));
}

/** Spring can serve its endpoints on the public port. Here they always have their own. */
export function adminListener(properties: Properties, publicPort: number): Draft | undefined {
  const port = properties.integer(properties.spelling('management.server.port', 'management.port'));
  if (port?.value === publicPort) return undefined;
  return port?.value === -1 ? { enabled: port.map(() => false) } : { port };
}

/** The keys of `gateway` that bound a connection, and the time to stop. */
export function serverLimits(properties: Properties): Draft {
  const server = properties.at('server');
  const patience = server.duration(server.spelling('tomcat.connectionTimeout', 'connectionTimeout'));
  const keepAlive = server.duration('tomcat.keepAliveTimeout') ?? patience;
  const phase = properties.duration('spring.lifecycle.timeoutPerShutdownPhase');
  return {
    http2: server.flag('http2.enabled'),
    limits: {
      connections: positive(server.integer('tomcat.maxConnections')),
      headerSize: server.text(server.spelling('maxHttpRequestHeaderSize', 'maxHttpHeaderSize')),
      headersTimeout: bounded(properties, patience),
      keepAliveTimeout: bounded(properties, keepAlive),
    },
    shutdown: { timeout: positive(phase) },
  };
}

function bounded(properties: Properties, limit: Leaf<number> | undefined): Leaf<string> | undefined {
  if (limit !== undefined && limit.value <= 0)
    properties.warn(limit, 'has no effect: connections always have a limit; see waypost.gateway.limits');
  return positive(limit)?.map((ms) => `${Math.ceil(ms)}ms`);
}
