import { SPRING_DEFAULT } from '../model/origin.js';
import type { Role } from '../model/role.js';
import { type Tree, treeOf } from '../model/tree.js';
import { cloudGatewaySettings, isCloudGateway } from './cloud-gateway/index.js';
import {
  applicationName,
  connectionSettings,
  eurekaServerSettings,
  hasEureka,
  instanceSettings,
} from './keys/eureka.js';
import { forwardingSettings } from './keys/forwarding.js';
import { protections, type UnmetProtection } from './keys/protections.js';
import { rateLimitSettings } from './keys/rate-limits.js';
import { adminListener, contextPath, listener, serverLimits } from './keys/server.js';
import { servicesSection } from './keys/services.js';
import { type Draft, noteSensitiveHeaders, zuulRoutes, zuulSettings } from './keys/zuul.js';
import type { Properties } from './sources/properties.js';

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
  if (has('zuul') || has('spring.cloud.gateway') || /zuul|gateway/i.test(name)) return 'gateway';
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
  return proxy(properties, { host, port, admin: adminListener(properties, port.value), ...guards });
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
  if (isCloudGateway(properties)) return cloudGatewaySettings(properties, listening);
  const routes = zuulRoutes(properties);
  const rateLimits = rateLimitSettings(properties, routes);
  noteSensitiveHeaders(properties, routes);
  return {
    registry: connectionSettings(properties),
    gateway: {
      ...listening,
      contextPath: contextPath(properties),
      ...zuulSettings(properties, applicationName(properties)),
      ...forwardingSettings(properties),
      ...serverLimits(properties),
      accessLog: properties.flag('server.tomcat.accesslog.enabled'),
      ...rateLimits,
      routes,
    },
    services: servicesSection(properties, [...routes.values()], hasEureka(properties)),
    instance: instanceSettings(properties),
  };
}
