import type { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { addressRanges } from './address-pattern.js';
import type { Draft } from './zuul.js';

/** Tomcat's default for `internal-proxies`. */
const PRIVATE_ADDRESSES = ['loopback', 'linklocal', 'uniquelocal'];

/** The variables by which Boot knows a platform that has a balancer in front. */
const PLATFORMS = [
  ['kubernetes.service.host', 'kubernetes.service.port'],
  ['vcap.application'],
  ['vcap.services'],
  ['dyno'],
  ['hc.landscape'],
];

const STANDARD_HEADERS = {
  remoteIpHeader: 'x-forwarded-for',
  protocolHeader: 'x-forwarded-proto',
  hostHeader: 'x-forwarded-host',
  portHeader: 'x-forwarded-port',
  protocolHeaderHttpsValue: 'https',
};

/** The keys of `gateway` that say whose forwarding headers count, and what the target gets of them. */
export function forwardingSettings(properties: Properties): Draft {
  const tomcat = properties.at('server.tomcat');
  const valveKey = (name: string): Leaf<string> | undefined =>
    tomcat.text(tomcat.spelling(`remoteip.${name}`, name));
  for (const [name, standard] of Object.entries(STANDARD_HEADERS)) {
    const given = valveKey(name);
    if (given !== undefined && given.value.toLowerCase() !== standard)
      properties.warn(given, `has no effect: it is always ${standard}`);
  }
  const strategy = strategyOf(properties);
  // Naming one of these headers turns Tomcat's valve on, whatever the strategy.
  const valve = (valveKey('protocolHeader') ?? valveKey('remoteIpHeader'))?.map(() => 'repeat');
  const style =
    strategy?.value === 'FRAMEWORK'
      ? strategy.map(() => 'replace')
      : strategy?.value === 'NATIVE'
        ? strategy.map(() => 'repeat')
        : valve;
  const behindProxy = properties.flag('zuul.ratelimit.behindProxy');
  const reason = style ?? (behindProxy?.value ? behindProxy : undefined);
  const pattern = valveKey('internalProxies');
  if (reason === undefined && pattern !== undefined)
    properties.warn(pattern, 'has no effect until server.forward-headers-strategy is native');
  return { proxyHeaderStyle: style, trustedProxies: reason && trustedProxies(properties, reason, pattern) };
}

function strategyOf(properties: Properties): Leaf<string> | undefined {
  const given = properties.choice('server.forwardHeadersStrategy', ['NATIVE', 'FRAMEWORK', 'NONE']);
  const older = properties.flag('server.useForwardHeaders')?.map((on) => (on ? 'NATIVE' : 'NONE'));
  const named = properties.text('spring.main.cloudPlatform');
  const detected = PLATFORMS.find((keys) => keys.every((key) => properties.first(key)));
  const platform = named ?? properties.first(detected?.[0] ?? 'spring.main.cloudPlatform');
  return given ?? older ?? platform?.map(() => (/^none$/i.test(named?.value ?? '') ? 'NONE' : 'NATIVE'));
}

function trustedProxies(properties: Properties, reason: Leaf, pattern: Leaf<string> | undefined): Leaf[] {
  if (pattern === undefined) return PRIVATE_ADDRESSES.map((range) => reason.map(() => range));
  const ranges = addressRanges(pattern.value);
  if (ranges === undefined) {
    const advice = 'list their addresses in waypost.gateway.trustedProxies';
    properties.warn(pattern, `cannot be read as address ranges, so no proxy is trusted; ${advice}`);
  }
  return (ranges ?? []).map((range) => pattern.map(() => range));
}
