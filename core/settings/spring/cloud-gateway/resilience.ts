import { STATUS_CODES } from 'node:http';
import { relaxed } from '../../model/spelling.js';
import type { Leaf } from '../../model/tree.js';
import { durationMs } from '../sources/durations.js';
import type { Properties } from '../sources/properties.js';
import type { Definition, Text } from './definition.js';
import type { RouteDraft, ValueChange } from './route-draft.js';

const SERIES = new Map(
  ['successful', 'redirection', 'clienterror', 'servererror'].map((name, at) => [name, at + 2]),
);

const inMs = (ms: number): string => `${ms}ms`;

/** Spring retries the statuses that are named, and beside them every 5xx unless `series` says otherwise. */
export function retry(filter: Definition, { keys }: RouteDraft): void {
  const series = filter
    .list('series')
    ?.map(
      (name) =>
        filter.parsed(name, 'a series such as SERVER_ERROR', (text) => SERIES.get(relaxed(text)))?.value,
    ) ?? [5];
  const ofSeries = Object.keys(STATUS_CODES)
    .map(Number)
    .filter((code) => series.includes(Math.floor(code / 100)));
  const named = filter.list('statuses', 1)?.flatMap((status) => filter.status(status)?.value ?? []) ?? [];
  const wait = (key: string, place: number): Text | undefined =>
    filter
      .parsed(filter.get(`backoff.${key}`, place), 'a duration such as 50ms', (text) =>
        durationMs(text, 'ms'),
      )
      ?.map(inMs);
  // Waits here always double, and are always jittered.
  for (const [at, key] of ['backoff.factor', 'backoff.basedOnPreviousValue', 'jitter.randomFactor'].entries())
    filter.get(key, at + 5);
  keys.retry = {
    attempts: filter.number('retries', 0) ?? filter.name.map(() => 3),
    methods: filter.list('methods', 2) ?? ['GET'],
    statuses: [...new Set([...named, ...ofSeries])],
    backoff: wait('firstBackoff', 3) ?? 0,
    maxBackoff: wait('maxBackoff', 4),
  };
}

/** With Resilience4j's defaults, and its keys for the breaker of that name. */
export function circuitBreaker(filter: Definition, route: RouteDraft, properties: Properties): void {
  const name = filter.get('name', 0)?.value ?? '';
  const breaker = settingsOf(properties.at('resilience4j.circuitbreaker'), name);
  const limiter = settingsOf(properties.at('resilience4j.timelimiter'), name);
  const size = breaker((keys) => keys.integer('slidingWindowSize'));
  const isByTime =
    breaker((keys) => keys.choice('slidingWindowType', ['COUNT_BASED', 'TIME_BASED']))?.value ===
    'TIME_BASED';
  const least = breaker((keys) => keys.integer('minimumNumberOfCalls')) ?? filter.name.map(() => 100);
  route.keys.breaker = {
    enabled: filter.name.map(() => true),
    window: isByTime ? `${size?.value ?? 100}s` : '1m',
    minCalls: least.map((calls) => (isByTime ? calls : Math.min(calls, size?.value ?? 100))),
    errorPercent: breaker((keys) => keys.decimal('failureRateThreshold')),
    openFor: breaker((keys) => keys.duration('waitDurationInOpenState'))?.map(inMs) ?? '1m',
  };
  if (!properties.flag('spring.cloud.circuitbreaker.resilience4j.disableTimeLimiter')?.value) {
    const given = limiter((keys) => keys.duration('timeoutDuration'));
    if (given === undefined)
      filter.warn(
        'calls end after Resilience4j’s 1 s; if Java code sets another limit, give it in resilience4j.timelimiter.configs.default.timeoutDuration',
      );
    const limit = given ?? filter.name.map(() => 1000);
    if (limit.value < (route.timeLimit?.value ?? Number.POSITIVE_INFINITY)) route.timeLimit = limit;
  }
  const fallback = filter.get('fallbackUri');
  if (fallback !== undefined)
    properties.warn(
      fallback,
      'is not called, so a failed call gets the gateway’s own error; set a fallback under waypost.gateway',
    );
}

/** Reads a key of one of Resilience4j's instances: its own, its base's, or the default. */
function settingsOf(
  section: Properties,
  name: string,
): <Value extends Leaf>(read: (keys: Properties) => Value | undefined) => Value | undefined {
  const own = section.at('instances').named(name || '-');
  const bases = [own.text('baseConfig')?.value ?? (name || 'default'), 'default'];
  const places = [own, ...bases.map((base) => section.at('configs').named(base))];
  return (read) => places.map(read).find(Boolean);
}

/** A bucket of `burstCapacity` tokens becomes a window as long as it takes to fill, which allows the same rate. */
export function rateLimiter(filter: Definition, route: RouteDraft, shared: Properties): void {
  const beanOf = (key: string): Text | undefined =>
    filter.get(key)?.map((text) => /^#\{\s*@(\w+)\s*\}$/.exec(text.trim())?.[1] ?? key);
  const [resolver, limiter] = [beanOf('keyResolver'), beanOf('rateLimiter')];
  const rate = filter.number('redisRateLimiter.replenishRate');
  const burst = filter.number('redisRateLimiter.burstCapacity')?.value ?? 1;
  const cost = filter.number('redisRateLimiter.requestedTokens')?.value ?? 1;
  if (rate === undefined) {
    // The numbers are in Java.
    route.require(limiter ?? filter.name, filter.written());
    filter.values();
    return;
  }
  if (rate.value === 0 || cost === 0) {
    filter.error('expected a replenishRate and requestedTokens of 1 or more');
    return;
  }
  if (limiter !== undefined && limiter.value !== 'redisRateLimiter') route.require(limiter);
  // Unnamed, it is the application's only KeyResolver, or else the one that asks Spring Security.
  route.require(resolver ?? filter.name.map(() => 'KeyResolver'));
  const limit = Math.floor(burst / cost);
  if (limit === 0) {
    route.keys.mock = { status: filter.name.map(() => 429) };
    return;
  }
  const hasHeaders = shared.flag('includeHeaders')?.value !== false;
  const window = inMs(Math.ceil((1000 * limit * cost) / rate.value));
  route.limits.push({
    limit: rate.map(() => limit),
    window,
    by: 'key',
    headers: hasHeaders ? 'spring' : 'none',
  });
  const told = Object.entries({
    'replenish-rate': rate.value,
    'burst-capacity': burst,
    'requested-tokens': cost,
  });
  const change = ([name, value]: [string, number]): ValueChange => ({
    operation: 'set',
    name: rate.map(() => `x-ratelimit-${name}`),
    value,
  });
  if (hasHeaders) route.responseHeaders.push(told.map(change));
}
