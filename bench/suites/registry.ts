import { setTimeout as delay } from 'node:timers/promises';
import { fleetMember, heartbeatScript, runEureka } from '../measure/eureka.js';
import { atPace } from '../measure/pace.js';
import { judge, printTable } from '../measure/report.js';
import { type Contender, compare, underWrk, WARM_UP_SECONDS } from '../measure/rounds.js';
import { figure, median, percentile, withSpread } from '../measure/statistics.js';
import { wrk } from '../measure/wrk.js';
import { answering, CORE, residentMegabytes, type Scene } from '../scene/scene.js';
import { inBulk, runRegistry, type Server, send } from '../scene/waypost.js';

const FLEET = 10_000;
const HEARTBEATS_PER_SECOND = FLEET / 30;
const REPLACEMENTS_PER_SECOND = 10;
/** Eureka's deltas repeat a change for three minutes, plus a purge interval and a cache refresh. */
const DELTA_MEMORY_MS = 240_000;
const AS_JAVA_CLIENT = 'wrk.headers["Accept"] = "application/json"; wrk.headers["Accept-Encoding"] = "gzip"';

function join(server: Server, n: number): Promise<void> {
  const { appPath, registration } = fleetMember(n);
  return send('POST', server.url + appPath, registration);
}

function heartbeats(
  scene: Scene,
  name: string,
  server: Server,
  size: number,
  warmUpSeconds?: number,
): Contender {
  return underWrk(scene, name, { url: server.url, script: heartbeatScript(size) }, warmUpSeconds);
}

/** Fetches a listing flat out, while instances are replaced and the fleet sends its usual heartbeats. */
function fetchesDuringChurn(
  scene: Scene,
  name: string,
  server: Server,
  path: string,
  heartbeatsMs: number[],
): Contender {
  return {
    name,
    warmUpSeconds: 15,
    async run(seconds, warmUp) {
      // Even members are replaced and odd ones renew, so that no heartbeat finds its instance gone.
      const stopChurn = atPace(REPLACEMENTS_PER_SECOND, async () => {
        const n = 2 * Math.floor((Math.random() * FLEET) / 2);
        await send('DELETE', server.url + fleetMember(n).path);
        await join(server, n);
      });
      const stopHeartbeats = atPace(HEARTBEATS_PER_SECOND, async (turn) => {
        const startMs = performance.now();
        await send('PUT', server.url + fleetMember((2 * turn + 1) % FLEET).heartbeat);
        if (!warmUp) heartbeatsMs.push(performance.now() - startMs);
      });
      const load = { url: server.url + path, connections: 8, script: AS_JAVA_CLIENT, yields: true };
      return wrk(scene, load, seconds, warmUp).finally(() => Promise.all([stopChurn(), stopHeartbeats()]));
    },
  };
}

export async function besideEureka(scene: Scene): Promise<void> {
  const waypost = await runRegistry(scene, CORE.measured);
  const eureka = await runEureka(scene, CORE.measured);
  for (const server of [waypost, eureka]) await inBulk(FLEET, (n) => join(server, n));
  const firstRegistrationsAgedOut = delay(DELTA_MEMORY_MS);

  const ours = heartbeats(scene, 'Waypost', waypost, FLEET);
  const theirs = heartbeats(scene, 'Eureka', eureka, FLEET, WARM_UP_SECONDS.jvm);
  const of = await compare('Heartbeats, 10,000 instances', [ours, theirs]);
  const ratio = of(ours).perSecond / of(theirs).perSecond;
  judge("4 times Eureka's heartbeats", `${figure(ratio)} times`, ratio >= 4);
  const [ourMb, theirMb] = [residentMegabytes(waypost.program), residentMegabytes(eureka.program)];
  judge('In a third of its memory', `${figure(ourMb)} MB against ${figure(theirMb)}`, ourMb <= theirMb / 3);

  await firstRegistrationsAgedOut;
  for (const [kind, path] of [
    ['Full', '/eureka/apps'],
    ['Delta', '/eureka/apps/delta'],
  ] as const) {
    const [ourMs, theirMs]: [number[], number[]] = [[], []];
    const ours = fetchesDuringChurn(scene, 'Waypost', waypost, path, ourMs);
    const theirs = fetchesDuringChurn(scene, 'Eureka', eureka, path, theirMs);
    const of = await compare(`${kind} fetches during churn, 10,000 instances`, [ours, theirs]);
    const ratio = of(ours).perSecond / of(theirs).perSecond;
    judge(`${kind} fetches ahead of Eureka`, `${figure(ratio)} times`, ratio > 1);
    const [ourP99, theirP99] = [percentile(ourMs, 99), percentile(theirMs, 99)];
    judge(
      'Heartbeat p99 under 50 ms meanwhile',
      `${figure(ourP99)} ms (Eureka ${figure(theirP99)})`,
      ourP99 < 50,
    );
  }
}

export async function startUp(scene: Scene): Promise<void> {
  const readyAfterMs = async (run: typeof runEureka | typeof runRegistry): Promise<number> => {
    const startMs = performance.now();
    const { url, program } = await run(scene, CORE.measured);
    await answering(`${url}/eureka/apps`);
    const elapsedMs = performance.now() - startMs;
    await program.stop('SIGKILL');
    return elapsedMs;
  };
  const [ours, theirs]: [number[], number[]] = [[], []];
  for (let round = 0; round < 3; round++) {
    ours.push(await readyAfterMs(runRegistry));
    theirs.push(await readyAfterMs(runEureka));
  }
  printTable(
    'From launch to the first listing, ms',
    ['Waypost', 'Eureka'],
    [[withSpread(ours), withSpread(theirs)]],
  );
  const share = median(ours) / median(theirs);
  judge("Ready in a tenth of Eureka's time", `${figure(share)} of it`, share <= 0.1);
}

export async function largeFleet(scene: Scene): Promise<void> {
  const filled = async (size: number): Promise<[Contender, Server]> => {
    const registry = await runRegistry(scene, CORE.measured);
    await inBulk(size, (n) => join(registry, n));
    return [heartbeats(scene, `${figure(size)} instances`, registry, size), registry];
  };
  const [small] = await filled(5000);
  const [large, registry] = await filled(50_000);
  const of = await compare('Heartbeats, by the size of the fleet', [small, large]);
  const ratio = of(large).perSecond / of(small).perSecond;
  judge('The same cost per heartbeat, within 10%', `${figure(ratio)} of the rate`, ratio >= 0.9);
  const megabytes = residentMegabytes(registry.program);
  judge('50,000 instances under 400 MB', `${figure(megabytes)} MB`, megabytes < 400);
}
