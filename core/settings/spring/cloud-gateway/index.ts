import type { Leaf } from '../../model/tree.js';
import { addressRanges } from '../keys/address-pattern.js';
import { connectionSettings, hasEureka, instanceSettings } from '../keys/eureka.js';
import { forwardingSettings } from '../keys/forwarding.js';
import { redisSettings } from '../keys/rate-limits.js';
import { serverLimits } from '../keys/server.js';
import { positive } from '../keys/timeouts.js';
import type { Draft } from '../keys/zuul.js';
import type { Properties } from '../sources/properties.js';
import { corsEntries } from './cors.js';
import { Definition } from './definition.js';
import { locatorSettings } from './locator.js';
import { type CloudRoute, cloudRoutes, type RouteContext } from './routes.js';

const ROOT = 'spring.cloud.gateway';
/** Newest first. */
const FORMS = [`${ROOT}.server.webflux`, `${ROOT}.server.webmvc`, `${ROOT}.mvc`, ROOT];

/** Spring balances in turn, and has no breaker, retry budget or limit on silence of its own. */
const SERVICE_DEFAULTS = {
  idleTimeout: 0,
  rule: 'round-robin',
  findBy: 'vip',
  failureStatuses: [],
  zone: { affinity: 'none' },
  retry: { budget: 10_000 },
  breaker: { enabled: false },
};

/** Whether the file is Spring Cloud Gateway's, and not Zuul's. If not, any such keys count as dealt with. */
export function isCloudGateway(properties: Properties): boolean {
  const isOff = FORMS.some((form) => properties.flag(`${form}.enabled`)?.value === false);
  const first = isOff ? undefined : properties.first(ROOT);
  // A Config server may give a Zuul application the keys that it shares with a newer gateway.
  const hasRoutes = FORMS.some((form) =>
    ['routes', 'routesMap', 'discovery.locator'].some((key) => properties.first(`${form}.${key}`)),
  );
  const isZuul = properties.names(hasRoutes ? 'zuul.routes' : 'zuul').length > 0;
  if (first && isZuul)
    properties.warn(first, 'is not read: Zuul’s routes are translated, so Spring Cloud Gateway’s are not');
  if (first && !isZuul) return true;
  properties.dismiss(ROOT);
  return false;
}

export function cloudGatewaySettings(properties: Properties, listening: Draft): Draft {
  const context = contextOf(properties);
  const routes = cloudRoutes(context);
  const locator = locatorSettings(routes, context);
  const isLocating = locator.automaticRoutes !== undefined;
  const fixed = properties.at('spring.cloud.discovery.client.simple.instances');
  const fixedNames = fixed.names().map((name) => name.toLowerCase());
  const needsRegistry =
    hasEureka(properties) ||
    (isLocating && fixedNames.length === 0) ||
    routes.some(({ isBalanced, target = '' }) => isBalanced && !fixedNames.includes(target));
  const [registry, instance] = [connectionSettings(properties), instanceSettings(properties)];
  const hasLimits = properties
    .under(ROOT)
    .some(({ property }) => property.leaf.text.startsWith('RequestRateLimiter'));
  const limiter = hasLimits
    ? (properties.first('spring.data.redis') ?? properties.first('spring.redis'))
    : undefined;
  return {
    registry: needsRegistry ? registry : { discover: false },
    gateway: {
      ...listening,
      ...locator,
      retryable: false,
      ...proxyHeaders(context),
      ...serverLimits(properties),
      ...(limiter && { redis: redisSettings(properties, limiter) }),
      cors: context.cors.find(({ pattern }) => pattern === '/**')?.settings,
      routes: new Map(routes.map(({ id, settings }) => [id, settings])),
    },
    services: services(routes, fixed, context),
    instance: needsRegistry ? instance : undefined,
  };
}

/** Only one form of a list is read, and the other may hold a guard. */
function refuseTwoForms(properties: Properties, key: string): void {
  const [read, other] = FORMS.filter((form) => properties.first(`${form}.${key}`));
  const place = other && properties.first(`${other}.${key}`);
  if (place) properties.error(place, `is also given under ${read}; join the two lists there`);
}

function contextOf(properties: Properties): RouteContext {
  for (const key of ['routes', 'defaultFilters']) refuseTwoForms(properties, key);
  const sections = new Map<string, Properties>();
  const section = (key: string): Properties => {
    const form = (): string => FORMS.find((each) => properties.under(`${each}.${key}`).length > 0) ?? ROOT;
    const found = sections.get(key) ?? properties.at(`${form()}.${key}`);
    sections.set(key, found);
    return found;
  };
  // The gateway answers every preflight that its settings cover, route or no route.
  section('globalcors').dismiss('addToSimpleUrlHandlerMapping');
  const client = section('httpclient');
  return {
    properties,
    section,
    defaultFilters: Definition.listAt(section('defaultFilters'), ''),
    cors: corsEntries(section('globalcors.corsConfigurations')),
    responseTimeout: positive(client.duration('responseTimeout') ?? client.duration('readTimeout')),
  };
}

/** The releases that have the `server.*` keys send no forwarding headers until they are told whom to trust. */
function proxyHeaders({ properties, section }: RouteContext): Draft {
  const trusted = section('trustedProxies').text();
  const sends = trusted !== undefined || properties.first(`${ROOT}.server`) === undefined;
  const ranges = trusted && addressRanges(trusted.value);
  if (trusted && ranges === undefined)
    properties.warn(trusted, 'cannot be read as address ranges; list them in waypost.gateway.trustedProxies');
  const forwarding = forwardingSettings(properties);
  return {
    ...forwarding,
    proxyHeaderStyle: forwarding.proxyHeaderStyle ?? trusted?.map(() => 'repeat'),
    ...(trusted && ranges && { trustedProxies: ranges.map((range) => trusted.map(() => range)) }),
    addProxyHeaders:
      section('xForwarded')
        .flag('enabled')
        ?.map((on) => on && sends) ?? sends,
    addForwardedHeader:
      section('forwarded')
        .flag('enabled')
        ?.map((on) => on && sends) ?? sends,
  };
}

function services(
  routes: readonly CloudRoute[],
  fixed: Properties,
  context: RouteContext,
): Map<string, Draft> {
  const inMs = (limit: Leaf<number> | undefined): Leaf<string> | undefined =>
    positive(limit)?.map((ms) => `${ms}ms`);
  const connectTimeout = inMs(context.section('httpclient').duration('connectTimeout')) ?? '30s';
  const all = new Map<string, Draft>([
    ['default', { ...SERVICE_DEFAULTS, timeout: inMs(context.responseTimeout) ?? 0, connectTimeout }],
  ]);
  for (const name of fixed.names()) {
    const servers = fixed
      .named(name)
      .items('')
      .map((instance) => instance.text('uri'));
    all.set(name.toLowerCase(), { servers });
  }
  // Connections are shared by the routes to one target, so the longest of their limits holds.
  const limited = routes
    .filter((route) => route.connectTimeout !== undefined)
    .sort((a, b) => (a.connectTimeout?.value ?? 0) - (b.connectTimeout?.value ?? 0));
  for (const { target, connectTimeout: own } of limited) {
    if (target !== undefined) all.set(target, { ...all.get(target), connectTimeout: inMs(own) });
  }
  return all;
}
