import { SPRING_DEFAULT } from '../../model/origin.js';
import type { Role } from '../../model/role.js';
import { Leaf, type Tree, treeOf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import {
  applicationName,
  connectionSettings,
  eurekaServerSettings,
  hasEureka,
  instanceSettings,
} from './eureka.js';
import { protections, type UnmetProtection } from './protections.js';
import { rateLimitSettings } from './rate-limits.js';
import { servicesSection } from './services.js';
import { type Draft, noteSensitiveHeaders, zuulRoutes, zuulSettings } from './zuul.js';

/** Tomcat's default for `internal-proxies`. */
const PRIVATE_ADDRESSES = ['loopback', 'linklocal', 'uniquelocal'];

/** Native settings that behave as the Spring application would, its defaults included. */
export function translate(properties: Properties, role: Role): { tree: Tree; refusals: UnmetProtection[] } {
  const { guards, refusals } = protections(properties, role === 'registry' ? 'registry' : 'gateway');
  const draft = { registry, gateway, sidecar }[role](properties, guards);
  return { tree: treeOf(draft, SPRING_DEFAULT), refusals };
}

/** What the file is for, when no command says. Java says it in an annotation, so this goes by the usual signs. */
export function inferRole(properties: Properties): Role {
  const has = (key: string): boolean =>
    properties.under(key).some(({ property }) => property.leaf.origin.kind !== 'environment');
  const written = (key: string): string => properties.under(key)[0]?.property.leaf.text ?? '';
  const name = written('spring.application.name');
  if (has('sidecar.port')) return 'sidecar';
  if (has('zuul') || /zuul|gateway/i.test(name)) return 'gateway';
  const standsAlone = ['registerWithEureka', 'fetchRegistry'].every(
    (key) => written(`eureka.client.${key}`) === 'false',
  );
  const isRegistry =
    has('eureka.server') ||
    standsAlone ||
    /8761/.test(written('server.port')) ||
    /eureka|discovery|registry/i.test(name);
  return isRegistry ? 'registry' : 'gateway';
}

function listener(properties: Properties): { host: unknown; port: Leaf<number> } {
  return {
    host: properties.text('server.address') ?? '0.0.0.0',
    port: properties.integer('server.port') ?? new Leaf(8080, SPRING_DEFAULT),
  };
}

function contextPath(properties: Properties): Leaf<string> | undefined {
  return properties.text('server.servlet.contextPath') ?? properties.text('server.contextPath');
}

function registry(properties: Properties, guards: Draft): Draft {
  const { host, port } = listener(properties);
  const context = contextPath(properties);
  if (context !== undefined && context.value !== '/') {
    properties.warn(context, 'is not supported by the registry, whose clients must use /eureka');
  }
  return {
    registry: {
      host,
      port,
      ...eurekaServerSettings(properties, port.value),
      ...guards,
    },
  };
}

function gateway(properties: Properties, guards: Draft): Draft {
  const { host, port } = listener(properties);
  const management = properties.integer('management.server.port') ?? properties.integer('management.port');
  const admin = management?.value === -1 ? { enabled: management.map(() => false) } : { port: management };
  // Spring can serve its endpoints on the public port. Here they always have their own.
  return proxy(properties, {
    host,
    port,
    admin: management?.value === port.value ? undefined : admin,
    ...guards,
  });
}

function sidecar(properties: Properties, guards: Draft): Draft {
  const keys = properties.at('sidecar');
  const [hostname, address] = [keys.text('hostname'), keys.text('ipAddress')];
  const prefersAddress = properties.flag('eureka.instance.preferIpAddress')?.value;
  const own = instanceSettings(properties);
  return {
    ...proxy(properties, guards),
    instance: {
      ...own,
      host: (prefersAddress ? address : hostname) ?? own.host ?? address,
      port: keys.integer('port'),
      secure: keys.flag('securePortEnabled'),
    },
    sidecar: {
      host: properties.text('server.address'),
      port: listener(properties).port,
      healthUrl: keys.text('healthUri'),
      verifyHostname: keys.flag('acceptAllSslCertificates')?.map((acceptsAll) => !acceptsAll),
    },
  };
}

/** What a gateway and a sidecar have in common. */
function proxy(properties: Properties, listening: Draft): Draft {
  const routes = zuulRoutes(properties);
  const rateLimits = rateLimitSettings(properties, routes);
  noteSensitiveHeaders(properties, routes);
  return {
    registry: connectionSettings(properties),
    gateway: {
      ...listening,
      contextPath: contextPath(properties),
      ...zuulSettings(properties, applicationName(properties)),
      trustedProxies: trustedProxies(properties),
      limits: { headerSize: properties.text('server.maxHttpHeaderSize') },
      accessLog: properties.flag('server.tomcat.accesslog.enabled'),
      ...rateLimits,
      routes,
    },
    services: servicesSection(properties, [...routes.values()], hasEureka(properties)),
    instance: instanceSettings(properties),
  };
}

function trustedProxies(properties: Properties): Leaf[] | undefined {
  const behindProxy = [
    properties
      .choice('server.forwardHeadersStrategy', ['NATIVE', 'FRAMEWORK', 'NONE'])
      ?.map((name) => name !== 'NONE'),
    properties.flag('server.useForwardHeaders'),
    properties.flag('zuul.ratelimit.behindProxy'),
  ].find((leaf) => leaf?.value);
  const pattern =
    properties.text('server.tomcat.remoteip.internalProxies') ??
    properties.text('server.tomcat.internalProxies');
  if (pattern === undefined)
    return behindProxy && PRIVATE_ADDRESSES.map((range) => behindProxy.map(() => range));
  properties.warn(
    pattern,
    'is not supported, so no proxy is trusted; list their addresses in waypost.gateway.trustedProxies',
  );
  return undefined;
}
