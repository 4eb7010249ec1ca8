import { type SpringApp, type SpringOptions, startEurekaServer } from '../../harness/spring.js';
import type { Core, Scene } from '../scene/scene.js';

const INSTANCES_PER_APP = 10;
const DIRTY_TIMESTAMP = 1_700_000_000_000;

export const pinnedTo = (core: Core): SpringOptions => ({
  launcher: ['taskset', '--cpu-list', String(core)],
});

/** Spring Cloud's Eureka server at its defaults, but for a log line per registration. */
export async function runEureka(scene: Scene, core: Core): Promise<SpringApp> {
  const properties = { 'logging.level.com.netflix': 'error' };
  const server = await startEurekaServer({ ...pinnedTo(core), properties });
  scene.adopt(server.program);
  return server;
}

/** A registration as a Spring service sends it, with a lease that outlasts the benchmark. */
export function springRegistration(service: string, id: string, host: string, port: number): object {
  const base = `http://${host}:${port}`;
  return {
    instance: {
      instanceId: id,
      hostName: host,
      app: service.toUpperCase(),
      ipAddr: host,
      status: 'UP',
      port: { $: port, '@enabled': 'true' },
      securePort: { $: 443, '@enabled': 'false' },
      dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
      leaseInfo: { renewalIntervalInSecs: 30, durationInSecs: 3600 },
      metadata: { 'management.port': String(port) },
      homePageUrl: `${base}/`,
      statusPageUrl: `${base}/actuator/info`,
      healthCheckUrl: `${base}/actuator/health`,
      vipAddress: service,
      secureVipAddress: service,
      lastDirtyTimestamp: String(DIRTY_TIMESTAMP),
    },
  };
}

/** Member number `n` of a made-up fleet. Nothing calls its address. */
export function fleetMember(n: number): {
  appPath: string;
  path: string;
  heartbeat: string;
  registration: object;
} {
  const service = `app-${Math.floor(n / INSTANCES_PER_APP)}`;
  const appPath = `/eureka/apps/${service.toUpperCase()}`;
  const path = `${appPath}/instance-${n}`;
  const host = `127.2.${Math.floor(n / 250) % 250}.${(n % 250) + 1}`;
  return {
    appPath,
    path,
    heartbeat: `${path}?status=UP&lastDirtyTimestamp=${DIRTY_TIMESTAMP}`,
    registration: springRegistration(service, `instance-${n}`, host, 8080),
  };
}

/** A wrk script that sends the heartbeats of the first `size` members, in a scattered order. */
export function heartbeatScript(size: number): string {
  return `
    local requests, turn = {}, 0
    function init()
      for n = 0, ${size - 1} do
        requests[n] = wrk.format("PUT", string.format(
          "/eureka/apps/APP-%d/instance-%d?status=UP&lastDirtyTimestamp=${DIRTY_TIMESTAMP}",
          math.floor(n / ${INSTANCES_PER_APP}), n), { ["Content-Length"] = "0" })
      end
    end
    function request()
      turn = (turn + 7919) % ${size}
      return requests[turn]
    end`;
}
