import { SPRING_DEFAULT } from '../../model/origin.js';
import { relaxed } from '../../model/spelling.js';
import { Leaf, merged, treeOf } from '../../model/tree.js';
import { serviceSchema } from '../../schema/services.js';
import type { Properties } from '../sources/properties.js';
import { isVariable } from '../sources/source.js';
import { threadPoolPrefix } from './hystrix.js';
import { RIBBON_DEFAULTS, serviceSettings } from './ribbon.js';
import { positive, readTimeouts } from './timeouts.js';
import type { Draft, ZuulRoute } from './zuul.js';

/** These have keys with `ribbon` in them too. */
const NO_SERVICES: readonly unknown[] = ['zuul', 'spring', 'logging', 'management', 'waypost'];

/** The `services` section: the default, each service that a key names, and each url route's origin. */
export function servicesSection(
  properties: Properties,
  routes: readonly ZuulRoute[],
  hasEureka: boolean,
): Map<string, unknown> {
  const usesEureka = (properties.flag('ribbon.eureka.enabled')?.value ?? true) && hasEureka;
  const settingsOf = (name: string | undefined): Draft =>
    serviceSettings(properties, name, { usesEureka, isRetried: isRetried(properties, routes, name) });
  const general = treeOf(settingsOf(undefined), SPRING_DEFAULT);
  const services = new Map<string, unknown>([
    ['default', merged(treeOf(RIBBON_DEFAULTS, SPRING_DEFAULT), general)],
  ]);
  for (const name of serviceNames(properties, routes)) services.set(name, settingsOf(name));
  const forUrls = urlSettings(properties.at('zuul.host'));
  for (const { url } of routes) {
    if (url === undefined || !URL.canParse(url.value)) continue;
    const { origin, protocol } = new URL(url.value);
    services.set(origin, { ...forUrls, secure: protocol === 'https:' });
  }
  return services;
}

/** Whether some route to the service, or with none named to any service, makes more than one attempt. */
function isRetried(properties: Properties, routes: readonly ZuulRoute[], name: string | undefined): boolean {
  const own = routes.filter(
    ({ service }) => service && (name ?? service.value.toLowerCase()) === service.value.toLowerCase(),
  );
  return properties.flag('zuul.retryable')?.value || own.some(({ retryable }) => retryable?.value);
}

/** In lower case. */
function serviceNames(properties: Properties, routes: readonly ZuulRoute[]): Set<string> {
  const prefix = threadPoolPrefix(properties);
  const pools =
    prefix === undefined
      ? []
      : properties.names('hystrix.threadpool').filter((pool) => pool.startsWith(prefix));
  const written = [
    // A Feign client's commands are named `Client#method()`, and are no services.
    ...properties.names('hystrix.command').filter((name) => !name.includes('#')),
    ...properties.names('zuul.eureka'),
    ...properties.names('niws.loadbalancer').filter((name) => !name.endsWith('Rule')),
    ...pools.map((pool) => pool.slice(prefix?.length)),
  ];
  const ofVariables: string[] = [];
  for (const property of properties.all()) {
    const at = property.steps.indexOf('ribbon');
    if (at < 1 || at === property.steps.length - 1 || NO_SERVICES.includes(property.steps[0])) continue;
    const words = property.steps.slice(0, at);
    if (isVariable(property)) ofVariables.push(words.join('-'));
    else written.push(words.join('.'));
  }
  const known = [...written, ...routes.flatMap(({ service }) => service?.value ?? [])];
  const spelt = ofVariables.map((name) => known.find((other) => relaxed(other) === relaxed(name)) ?? name);
  return new Set(
    [...written, ...spelt].map((name) => name.toLowerCase()).filter((name) => name !== 'default'),
  );
}

/** Zuul calls a URL with `zuul.host.*` alone, so nothing of Ribbon's or Hystrix's default may reach it. */
function urlSettings(host: Properties): Draft {
  const connect = positive(host.milliseconds('connectTimeoutMillis')) ?? new Leaf(2000, SPRING_DEFAULT);
  const read = host.milliseconds('socketTimeoutMillis') ?? new Leaf(10_000, SPRING_DEFAULT);
  const { bulkhead, breaker } = serviceSchema.parse({});
  return {
    timeout: read.map((readMs) => (readMs > 0 ? readMs + connect.value : 0)),
    connectTimeout: connect,
    ...readTimeouts(read),
    connections: { max: host.integer('maxPerRouteConnections') ?? 0 },
    // Its HTTP client does this by itself, for requests that have no body.
    retry: { reconnect: ['GET', 'HEAD', 'OPTIONS'] },
    zone: { affinity: 'none' },
    breaker: { force: breaker.force },
    bulkhead,
  };
}
