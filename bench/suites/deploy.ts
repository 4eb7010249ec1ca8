import { setTimeout as delay } from 'node:timers/promises';
import { freePort, type Program } from '../../harness/processes.js';
import { startSpringGateway } from '../../harness/spring.js';
import { pinnedTo, runEureka } from '../measure/eureka.js';
import { atPace } from '../measure/pace.js';
import { judge, printTable } from '../measure/report.js';
import { figure } from '../measure/statistics.js';
import { answering, benchProgram, CORE, type Scene } from '../scene/scene.js';
import { runGateway, runRegistry, send } from '../scene/waypost.js';

const GETS_PER_SECOND = 100;
const BETWEEN_RESTARTS_MS = 5000;
const AFTER_CRASH_MS = 30_000;

interface Tally {
  sent: number;
  failed: number;
}

/** Three instances, each restarted on its own port: the kindest case for a gateway with a stale list. */
async function restartThenCrash(
  scene: Scene,
  registry: string,
  lease: string,
  startGateway: () => Promise<string>,
): Promise<Tally[]> {
  const start = async (port: number): Promise<Program> => {
    const program = scene.start(CORE.load, benchProgram('shop', registry, port, lease));
    await program.printed(/ready/);
    return program;
  };
  const running = new Map<number, Program>();
  while (running.size < 3) {
    const port = await freePort();
    running.set(port, await start(port));
  }
  const url = `${await startGateway()}/shop/items`;
  await answering(url);

  const during = async (event: () => Promise<unknown>): Promise<Tally> => {
    const tally = { sent: 0, failed: 0 };
    const stop = atPace(GETS_PER_SECOND, () => {
      tally.sent++;
      return send('GET', url).catch(() => tally.failed++);
    });
    await event();
    await stop();
    return tally;
  };
  await during(() => delay(BETWEEN_RESTARTS_MS));
  const restart = await during(async () => {
    for (const [port, program] of running) {
      await program.stop();
      running.set(port, await start(port));
      await delay(BETWEEN_RESTARTS_MS);
    }
  });
  const [victim] = running.values();
  const crash = await during(() => Promise.all([victim?.stop('SIGKILL'), delay(AFTER_CRASH_MS)]));
  return [restart, crash];
}

export async function deployAndCrash(scene: Scene): Promise<void> {
  const registry = await runRegistry(scene, CORE.load);
  const ours = await restartThenCrash(scene, registry.url, '15s', async () => {
    return (await runGateway(scene, CORE.measured, registry)).url;
  });
  const eurekaUrl = `${(await runEureka(scene, CORE.load)).url}/eureka/`;
  const theirs = await restartThenCrash(scene, eurekaUrl, '90s', async () => {
    const gateway = await startSpringGateway(eurekaUrl, pinnedTo(CORE.measured));
    scene.adopt(gateway.program);
    return gateway.url;
  });
  const cells = (tallies: Tally[]): string[] =>
    tallies.map(({ failed, sent }) => `${figure(failed)} of ${figure(sent)}`);
  printTable(
    'Failed GETs',
    ['Stack', 'Rolling restart', 'The 30 s after a crash'],
    [
      ['Waypost', ...cells(ours)],
      ['Eureka with Spring Cloud Gateway', ...cells(theirs)],
    ],
  );
  judge(
    'No failed GET',
    cells(ours).join(', '),
    ours.every(({ failed }) => failed === 0),
  );
}
