import type { Leaf } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import type { Draft } from './zuul.js';

// Each function is about one service, or about every service when `service` is undefined.

const TIMEOUT = 'execution.isolation.thread.timeoutInMilliseconds';
const STRATEGIES = ['SEMAPHORE', 'THREAD'] as const;

function command(properties: Properties, service: string | undefined): Properties {
  return properties
    .at('hystrix.command')
    .named(service ?? 'default')
    .exact();
}

/** The service's own value, else the default's. */
function inherited<Value>(
  properties: Properties,
  service: string | undefined,
  read: (command: Properties) => Value | undefined,
): Value | undefined {
  const [own, general] = [service, undefined].map((name) => read(command(properties, name)));
  return own ?? general;
}

/** Zero when timeouts are off, and undefined when Ribbon's formula decides. */
export function hystrixTimeout(
  properties: Properties,
  service: string | undefined,
): Leaf<number> | undefined {
  const timeout = inherited(properties, service, (command) => {
    const given = command.milliseconds(TIMEOUT);
    return given !== undefined && given.value > 0 ? given : undefined;
  });
  const enabled = inherited(properties, service, (command) => command.flag('execution.timeout.enabled'));
  return enabled?.value === false ? enabled.map(() => 0) : timeout;
}

export function hystrixBreaker(properties: Properties, service: string | undefined): Draft {
  const own = command(properties, service);
  const [open, closed] = ['forceOpen', 'forceClosed'].map((key) =>
    inherited(properties, service, (command) => command.flag(`circuitBreaker.${key}`)),
  );
  const forced = [open?.map((on) => on && 'open'), closed?.map((on) => on && 'closed')].find(
    (leaf) => leaf?.value,
  );
  return {
    enabled: own.flag('circuitBreaker.enabled'),
    window: own.milliseconds('metrics.rollingStats.timeInMilliseconds'),
    minCalls: own.integer('circuitBreaker.requestVolumeThreshold')?.map((calls) => Math.max(calls, 1)),
    errorPercent: own.integer('circuitBreaker.errorThresholdPercentage'),
    openFor: own.milliseconds('circuitBreaker.sleepWindowInMilliseconds'),
    force: forced ?? (open ?? closed)?.map(() => 'none'),
  };
}

/** Zuul sets the strategy and the semaphore in code, which beats Hystrix's `default` keys but not a service's. */
export function hystrixBulkhead(properties: Properties, service: string | undefined): Draft {
  const zuul = properties.at('zuul');
  const own = service === undefined ? undefined : command(properties, service);
  const [strategy] = [
    own?.choice('execution.isolation.strategy', STRATEGIES),
    zuul.choice('ribbonIsolationStrategy', STRATEGIES),
  ].filter(Boolean);
  const [permits = 100] = [
    own?.integer('execution.isolation.semaphore.maxConcurrentRequests'),
    service && zuul.at('eureka').named(service).exact().integer('semaphore.maxSemaphores'),
    zuul.integer('semaphore.maxSemaphores'),
  ].filter(Boolean);
  return strategy?.value === 'THREAD'
    ? threadPool(properties, service)
    : { maxConcurrent: permits, queue: 0 };
}

function threadPool(properties: Properties, service: string | undefined): Draft {
  const prefix = threadPoolPrefix(properties);
  const override = command(properties, service).text('threadPoolKeyOverride')?.value;
  const key = override ?? (prefix === undefined ? 'RibbonCommand' : service && `${prefix}${service}`);
  const pools = [key ?? 'default', 'default'].map((name) =>
    properties.at('hystrix.threadpool').named(name).exact(),
  );
  const [core, maximum, queue, threshold] = [
    'coreSize',
    'maximumSize',
    'maxQueueSize',
    'queueSizeRejectionThreshold',
  ].map((name) => pools.map((pool) => pool.integer(name)).find(Boolean));
  const grows = pools.map((pool) => pool.flag('allowMaximumSizeToDivergeFromCoreSize')).find(Boolean)?.value;
  return {
    maxConcurrent: (grows && maximum && maximum.value > (core?.value ?? 10) ? maximum : core) ?? 10,
    queue: queue?.map((places) => Math.max(0, Math.min(places, threshold?.value ?? 5))) ?? 0,
  };
}

/** What precedes a service's name in its thread pool's; undefined when all share one pool. */
export function threadPoolPrefix(properties: Properties): string | undefined {
  const pools = properties.at('zuul.threadPool');
  const prefix = pools.text('threadPoolKeyPrefix')?.value ?? '';
  return pools.flag('useSeparateThreadPools')?.value ? prefix : undefined;
}
