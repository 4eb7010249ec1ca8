import { SPRING_DEFAULT } from '../../model/origin.js';
import { Leaf, Sequence } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { isVariable } from '../sources/source.js';
import type { Draft } from './zuul.js';

const DEFAULT_URL = 'http://localhost:8761/eureka/';
const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '[::1]'];

function isOn(properties: Properties, ...keys: string[]): boolean {
  const switches = ['spring.cloud.discovery.enabled', 'eureka.client.enabled', ...keys];
  return switches.map((key) => properties.flag(key)?.value).every((value) => value !== false);
}

/** Whether Ribbon would take its servers from Eureka. A file that never mentions it is taken to run without. */
export function hasEureka(properties: Properties): boolean {
  const isMentioned = ['eureka.client', 'eureka.instance', 'ribbon.eureka'].some(
    (key) => properties.under(key).length > 0,
  );
  return isOn(properties) && isMentioned;
}

export function applicationName(properties: Properties): Leaf<string> | undefined {
  return properties.text('eureka.instance.appname') ?? properties.text('spring.application.name');
}

function zones(properties: Properties): readonly Leaf<string>[] {
  const client = properties.at('eureka.client');
  const region = client.text('region')?.value ?? 'us-east-1';
  const zones = client.at('availabilityZones').named(region).list('');
  client.dismiss('availabilityZones');
  return zones?.items ?? [];
}

/** Those of each availability zone, the own one first, else `defaultZone`. */
function serviceUrls(properties: Properties): Sequence<Leaf<string>> | undefined {
  const byZone = properties.at('eureka.client.serviceUrl').exact();
  const general = byZone.list('defaultZone');
  const lists = zones(properties).flatMap(({ value }) => byZone.list(value) ?? general ?? []);
  const [first = general, second] = new Set(lists);
  if (first === undefined || second === undefined) return first;
  return new Sequence(
    [...new Map(lists.flatMap(({ items }) => items).map((url) => [url.value, url])).values()],
    first.origin,
  );
}

/** The keys of `registry` that a gateway or a sidecar reaches Eureka with. */
export function connectionSettings(properties: Properties): Draft {
  const client = properties.at('eureka.client');
  const urls = serviceUrls(properties);
  // Left to the URL where that can tell, so that `--registry` may name a native one in its place.
  const unusual = urls?.items.find(({ value }) => !/\/eureka(\/v2)?\/*$/.test(value));
  return {
    url: urls ?? DEFAULT_URL,
    protocol: unusual?.map(() => 'eureka'),
    discover: isOn(properties, 'eureka.client.fetchRegistry') ? undefined : false,
    pollInterval: client.seconds('registryFetchIntervalSeconds') ?? '30s',
    requestTimeout: client.seconds('eurekaServerReadTimeoutSeconds'),
    deltas: client.flag('disableDelta')?.map((disabled) => !disabled),
  };
}

/** The `instance` section. */
export function instanceSettings(properties: Properties): Draft {
  const instance = properties.at('eureka.instance');
  const registers = isOn(
    properties,
    'eureka.client.registerWithEureka',
    'spring.cloud.serviceRegistry.autoRegistration.enabled',
  );
  const [hostname, address] = [instance.text('hostname'), instance.text('ipAddress')];
  const [plainPort, securePort] = [instance.integer('nonSecurePort'), instance.integer('securePort')];
  const secure = instance.flag('securePortEnabled');
  const metadata = metadataOf(instance.at('metadataMap'));
  const service = applicationName(properties);
  return {
    service: registers ? service : undefined,
    id: instance.text('instanceId'),
    host: instance.flag('preferIpAddress')?.value ? address : hostname,
    port: secure?.value ? securePort : plainPort,
    secure: secure?.value ? secure : undefined,
    zone: metadata.get('zone') ?? zones(properties)[0],
    metadata,
    ...lease(instance),
  };
}

function lease(instance: Properties): Draft {
  const duration = instance.integer('leaseExpirationDurationInSeconds') ?? new Leaf(90, SPRING_DEFAULT);
  const interval = instance.integer('leaseRenewalIntervalInSeconds') ?? new Leaf(30, SPRING_DEFAULT);
  const isInTime = interval.value < duration.value;
  if (!isInTime) {
    const message = `a ${duration.value} s lease would end between heartbeats ${interval.value} s apart, so they are sent at a third of it`;
    instance.report.warn(duration.origin === SPRING_DEFAULT ? interval.origin : duration.origin, '', message);
  }
  const inSeconds = (seconds: number): string => `${seconds}s`;
  return { lease: duration.map(inSeconds), renewInterval: isInTime ? interval.map(inSeconds) : undefined };
}

/** Names keep their spelling and their dots. Empty values are dropped, as Spring drops them. */
function metadataOf(map: Properties): Map<string, Leaf<string>> {
  const written = map.under().filter(({ rest }) => rest.length > 0);
  const names = written.filter(({ property }) => !isVariable(property)).map(({ rest }) => rest.join('.'));
  const metadata = new Map<string, Leaf<string>>();
  for (const { property, rest } of written.reverse()) {
    const spelt = rest.join('.');
    const name = (isVariable(property) && names.find((name) => name.toLowerCase() === spelt)) || spelt;
    const value = map.resolved(property);
    if (value.value === '') metadata.delete(name);
    else metadata.set(name, value);
  }
  return new Map([...metadata].reverse());
}

/** The keys of `registry` that `eureka.*` decides for a server on `port`. */
export function eurekaServerSettings(properties: Properties, port: number): Draft {
  const server = properties.at('eureka.server');
  // Eureka pauses when renewals fall below this share; the native key is the share that may stop.
  const stopped = server.decimal('renewalPercentThreshold')?.map((share) => Math.round(100 - 100 * share));
  return {
    peers: peers(properties, port),
    selfPreservation: { enabled: server.flag('enableSelfPreservation'), threshold: stopped ?? 15 },
  };
}

/** A lone server's file lists the server itself, to stop Spring's client from looking elsewhere. */
function peers(properties: Properties, port: number): Sequence | undefined {
  const urls = serviceUrls(properties);
  const ownUrl = properties.text('eureka.server.myUrl')?.value;
  const ownNames = [...LOOPBACK_NAMES, properties.text('eureka.instance.hostname')?.value.toLowerCase()];
  const isOwn = ({ value }: Leaf<string>): boolean => {
    if (!URL.canParse(value)) return false;
    const url = new URL(value);
    if (ownUrl !== undefined && URL.canParse(ownUrl)) return new URL(ownUrl).host === url.host;
    return (
      ownNames.includes(url.hostname) && Number(url.port || (url.protocol === 'https:' ? 443 : 80)) === port
    );
  };
  const others = urls?.items.filter((url) => !isOwn(url)) ?? [];
  return urls && others.length > 0 ? new Sequence(others, urls.origin, urls.printed) : undefined;
}
