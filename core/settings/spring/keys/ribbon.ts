import { didYouMean, nearest } from '../../model/spelling.js';
import type { Leaf } from '../../model/tree.js';
import type { RuleName } from '../../schema/services.js';
import type { Properties } from '../sources/properties.js';
import { hystrixBreaker, hystrixBulkhead } from './hystrix.js';
import { callTimeout, positive, RIBBON_TIMEOUT_MS, readTimeouts } from './timeouts.js';
import type { Draft } from './zuul.js';

const RULES = new Map<string, RuleName>([
  ['ZoneAvoidanceRule', 'round-robin'],
  ['RoundRobinRule', 'round-robin'],
  ['AvailabilityFilteringRule', 'round-robin'],
  ['RetryRule', 'round-robin'],
  ['RandomRule', 'random'],
  ['BestAvailableRule', 'least-requests'],
  ['WeightedResponseTimeRule', 'weighted-response-time'],
  ['ResponseTimeWeightedRule', 'weighted-response-time'],
]);

/** The classes that have an equivalent. Ribbon reads these keys for one service only, never under `ribbon.`. */
const CLASSES = {
  NFLoadBalancerRuleClassName: [...RULES.keys()],
  NFLoadBalancerPingClassName: ['PingUrl', 'DummyPing', 'NoOpPing', 'NIWSDiscoveryPing'],
  NFLoadBalancerClassName: ['ZoneAwareLoadBalancer', 'DynamicServerListLoadBalancer', 'BaseLoadBalancer'],
  NIWSServerListClassName: ['ConfigurationBasedServerList', 'DiscoveryEnabledNIWSServerList'],
  NIWSServerListFilterClassName: [
    'ZonePreferenceServerListFilter',
    'ZoneAffinityServerListFilter',
    'ServerListSubsetFilter',
  ],
};

/** What `services.default` holds for a Spring file that sets nothing. Hystrix counts no status as a failure. */
export const RIBBON_DEFAULTS = {
  connectTimeout: RIBBON_TIMEOUT_MS,
  attemptTimeout: RIBBON_TIMEOUT_MS,
  rule: 'round-robin',
  findBy: 'vip',
  failureStatuses: [],
  ejection: { failures: 3, duration: '10s', maxDuration: '30s' },
  // Ribbon has no retry budget. With ours, one instance of two answering a retryable status would fail calls.
  retry: { attempts: 1, methods: ['GET'], statuses: [], backoff: 0, budget: 10_000 },
};

/** One entry of `services`, or with no `service` the default one. */
export function serviceSettings(
  properties: Properties,
  service: string | undefined,
  { usesEureka, isRetried }: { usesEureka: boolean; isRetried: boolean },
): Draft {
  const ribbon = ribbonOf(properties, service);
  const tripping = properties
    .at('niws.loadbalancer')
    .named(service ?? 'default')
    .exact();
  const classOf = (key: keyof typeof CLASSES): Leaf<string> | undefined =>
    service === undefined ? undefined : className(ribbon, key);
  classOf('NFLoadBalancerClassName');
  const isFixed = classOf('NIWSServerListClassName')?.value === 'ConfigurationBasedServerList' || !usesEureka;
  const pingInterval = ribbon.seconds('NFLoadBalancerPingInterval');
  const filter = classOf('NIWSServerListFilterClassName');
  const ping = classOf('NFLoadBalancerPingClassName');
  return {
    timeout: callTimeout(properties, service, [ribbon, ribbonOf(properties, undefined)], isRetried),
    connectTimeout: positive(ribbon.milliseconds('ConnectTimeout')),
    ...readTimeouts(ribbon.milliseconds('ReadTimeout')),
    rule: classOf('NFLoadBalancerRuleClassName')?.map((name) => RULES.get(name) ?? name),
    servers: servers(properties, service, isFixed),
    vipAddresses: service === undefined ? undefined : ribbon.list('DeploymentContextBasedVipAddresses'),
    secure: ribbon.flag('IsSecure'),
    maxRequestsPerInstance:
      service === undefined
        ? properties.exact().integer('niws.loadbalancer.availabilityFilteringRule.activeConnectionsLimit')
        : ribbon.integer('ActiveConnectionsLimit'),
    zone: zone(ribbon, filter?.value),
    subset:
      filter?.value === 'ServerListSubsetFilter'
        ? (ribbon.integer('ServerListSubsetFilter.size') ?? filter.map(() => 20))
        : undefined,
    ping: { path: ping?.value === 'PingUrl' ? ping.map(() => '/') : undefined, interval: pingInterval },
    connections: {
      max: ribbon.integer('MaxConnectionsPerHost'),
      maxAge: ribbon.seconds('PoolKeepAliveTime'),
    },
    ejection: {
      failures: tripping.integer('connectionFailureCountThreshold'),
      duration: tripping.seconds('circuitTripTimeoutFactorSeconds'),
      maxDuration: tripping.seconds('circuitTripMaxTimeoutSeconds'),
    },
    retry: {
      attempts: ribbon.integer('MaxAutoRetriesNextServer'),
      sameInstance: ribbon.integer('MaxAutoRetries'),
      methods: ribbon.flag('OkToRetryOnAllOperations')?.map((all) => (all ? '*' : 'GET')),
      statuses: ribbon.list('retryableStatusCodes'),
    },
    breaker: hystrixBreaker(properties, service),
    bulkhead: hystrixBulkhead(properties, service),
  };
}

function ribbonOf(properties: Properties, service: string | undefined): Properties {
  return (service === undefined ? properties : properties.named(service)).at('ribbon').exact();
}

function className(ribbon: Properties, key: keyof typeof CLASSES): Leaf<string> | undefined {
  const name = ribbon.text(key)?.map((qualified) => qualified.trim().replace(/^.*\./, ''));
  if (name === undefined || CLASSES[key].includes(name.value)) return name;
  const advice = didYouMean(nearest(name.value, CLASSES[key]));
  ribbon.warn(name, `the class ${name.value} has no equivalent, so the default is used${advice}`);
  return undefined;
}

function servers(properties: Properties, service: string | undefined, isFixed: boolean): unknown {
  const own = ribbonOf(properties, service).list('listOfServers');
  if (isFixed) return own ?? ribbonOf(properties, undefined).list('listOfServers');
  if (own !== undefined) {
    const message =
      'has no effect beside Eureka, as in Ribbon; set ribbon.eureka.enabled=false, or NIWSServerListClassName';
    properties.warn(own, message);
  }
  return undefined;
}

/** Spring's default filter prefers the caller's zone even with `EnableZoneAffinity` off. */
function zone(ribbon: Properties, filter: string | undefined): Draft {
  const [exclusive, affinity] = [ribbon.flag('EnableZoneExclusivity'), ribbon.flag('EnableZoneAffinity')];
  const isOff = filter === 'ZoneAffinityServerListFilter' && affinity?.value === false && !exclusive?.value;
  return {
    affinity: isOff ? affinity.map(() => 'none') : exclusive?.map((only) => (only ? 'only' : 'prefer')),
    // The spelling is Ribbon's.
    minAvailable: ribbon
      .decimal('zoneAffinity.maxBlackOutServesrPercentage')
      ?.map((share) => Math.round(100 - 100 * share)),
    minInstances: ribbon.integer('zoneAffinity.minAvailableServers'),
    maxLoad: ribbon.decimal('zoneAffinity.maxLoadPerServer'),
  };
}
