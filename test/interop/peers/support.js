import { startEurekaServer } from '#harness/spring.js';
import { until } from '#harness/until.js';
import { EurekaApi } from '../../support/eureka.js';

/** Patient enough for a JVM on a busy machine. */
export const eventually = (check, timeoutMs = 60_000) => until(check, { timeoutMs, intervalMs: 100 });

export const getText = async (url) => (await fetch(url)).text();
export const getJson = async (url) => (await fetch(url)).json();

/** Ends a program with the test. */
export function ownedBy(t, program) {
  t.teardown(() => program.stop('SIGKILL'));
  return program;
}

/** The real server, with its delays of 30 to 60 s taken out. */
export async function startRealEureka(t, options = {}) {
  const properties = {
    'eureka.server.use-read-only-response-cache': false,
    // A registration that arrives while a listing is being built does not invalidate it, and it lasts 180 s.
    'eureka.server.response-cache-auto-expiration-in-seconds': 1,
    'eureka.server.enable-self-preservation': false,
    'eureka.server.eviction-interval-timer-in-ms': 500,
    ...options.properties,
  };
  const server = await startEurekaServer({ ...options, properties, quickStart: true });
  ownedBy(t, server.program);
  return { ...server, api: new EurekaApi(`${server.url}/eureka`) };
}
