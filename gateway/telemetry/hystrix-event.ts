import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { meanMs, percentileMs, sumTallies, type Tally } from './tally.js';
import type { ServiceTraffic } from './traffic-window.js';

/** Hystrix's default windows: ten seconds for counts, and for latencies the minute that is kept. */
const COUNT_WINDOW_SECONDS = 10;
const PERCENTILES = [0, 25, 50, 75, 90, 95, 99, 99.5, 100];

/**
 * One service as a `HystrixCommand` event, in the group that Zuul uses. Hystrix's dashboard drops an event
 * that lacks a field, so features that Waypost does not have are present, as zero or off.
 */
export function hystrixEvent(traffic: ServiceTraffic, settings: ServiceSettings, nowMs: number): object {
  const recent = traffic.seconds.filter(({ second }) => second > nowMs / 1000 - COUNT_WINDOW_SECONDS);
  return {
    type: 'HystrixCommand',
    name: traffic.service,
    group: 'RibbonCommand',
    threadPool: 'RibbonCommand',
    currentTime: nowMs,
    reportingHosts: 1,
    isCircuitBreakerOpen: traffic.breaker !== 'closed',
    currentConcurrentExecutionCount: traffic.inFlight,
    rollingMaxConcurrentExecutionCount: traffic.inFlight,
    ...countFields(sumTallies(recent)),
    ...latencyFields(sumTallies(traffic.seconds)),
    ...propertyFields(settings),
  };
}

function countFields({ counts }: Tally): object {
  const failures = counts.failure + counts['connection-error'] + counts['no-instance'];
  // As in Hystrix, calls refused by an open breaker are neither requests nor errors.
  const errorCount = failures + counts.timeout + counts['bulkhead-full'];
  const requestCount = errorCount + counts.success;
  const thrown = Math.max(0, errorCount - counts.failure + counts['breaker-open'] - counts.fallback);
  return {
    requestCount,
    errorCount,
    errorPercentage: requestCount === 0 ? 0 : Math.trunc((100 * errorCount) / requestCount),
    rollingCountSuccess: counts.success,
    rollingCountFailure: failures,
    rollingCountTimeout: counts.timeout,
    rollingCountShortCircuited: counts['breaker-open'],
    rollingCountSemaphoreRejected: counts['bulkhead-full'],
    rollingCountBadRequests: counts.cancelled,
    rollingCountFallbackSuccess: counts.fallback,
    rollingCountFallbackMissing: thrown,
    rollingCountExceptionsThrown: thrown,
    rollingCountCollapsedRequests: 0,
    rollingCountEmit: 0,
    rollingCountFallbackEmit: 0,
    rollingCountFallbackFailure: 0,
    rollingCountFallbackRejection: 0,
    rollingCountResponsesFromCache: 0,
    rollingCountThreadPoolRejected: 0,
  };
}

function latencyFields(tally: Tally): object {
  const mean = Math.round(meanMs(tally));
  const percentiles = Object.fromEntries(
    PERCENTILES.map((percent) => [percent, Math.round(percentileMs(tally, percent) ?? 0)]),
  );
  return {
    latencyExecute_mean: mean,
    latencyExecute: percentiles,
    latencyTotal_mean: mean,
    latencyTotal: percentiles,
  };
}

function propertyFields({ breaker, bulkhead, timeout }: ServiceSettings): object {
  return {
    propertyValue_circuitBreakerEnabled: breaker.enabled,
    propertyValue_circuitBreakerRequestVolumeThreshold: breaker.minCalls,
    propertyValue_circuitBreakerSleepWindowInMilliseconds: breaker.openFor,
    propertyValue_circuitBreakerErrorThresholdPercentage: breaker.errorPercent,
    propertyValue_circuitBreakerForceOpen: breaker.force === 'open',
    propertyValue_circuitBreakerForceClosed: breaker.force === 'closed',
    propertyValue_executionIsolationStrategy: 'SEMAPHORE',
    propertyValue_executionIsolationThreadTimeoutInMilliseconds: timeout,
    propertyValue_executionTimeoutInMilliseconds: timeout,
    propertyValue_executionIsolationThreadInterruptOnTimeout: true,
    propertyValue_executionIsolationThreadPoolKeyOverride: null,
    propertyValue_executionIsolationSemaphoreMaxConcurrentRequests: bulkhead.maxConcurrent,
    propertyValue_fallbackIsolationSemaphoreMaxConcurrentRequests: bulkhead.maxConcurrent,
    propertyValue_metricsRollingStatisticalWindowInMilliseconds: COUNT_WINDOW_SECONDS * 1000,
    propertyValue_requestCacheEnabled: false,
    propertyValue_requestLogEnabled: false,
  };
}
