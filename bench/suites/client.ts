import { setTimeout as delay } from 'node:timers/promises';
import { startUpstream } from '../measure/nginx.js';
import { judge } from '../measure/report.js';
import { type Contender, compare, WARM_UP_SECONDS } from '../measure/rounds.js';
import { figure } from '../measure/statistics.js';
import { benchProgram, CORE, type Scene } from '../scene/scene.js';
import { enlist, runRegistry } from '../scene/waypost.js';

function caller(scene: Scene, name: string, kind: 'pool' | 'client', url: string): Contender {
  const program = scene.start(CORE.measured, benchProgram('caller', kind, url));
  let round = 0;
  return {
    name,
    warmUpSeconds: WARM_UP_SECONDS.native,
    async run(seconds) {
      program.child.stdin?.write(`${seconds}\n`);
      await delay(seconds * 1000);
      const [, perSecond, p99Ms] = await program.printed(new RegExp(`round ${++round}: (\\S+) (\\S+)\n`));
      return { perSecond: Number(perSecond), p99Ms: Number(p99Ms) };
    },
  };
}

export async function besideBarePool(scene: Scene): Promise<void> {
  const { hosts, port } = await startUpstream(scene, 1);
  const registry = await runRegistry(scene, CORE.load);
  await enlist(registry, 'shop', { host: hosts[0], port });
  const ours = caller(scene, "Waypost's dispatcher", 'client', registry.url);
  const bare = caller(scene, 'undici Pool', 'pool', `http://${hosts[0]}:${port}`);
  const of = await compare('`request()` from 64 callers', [ours, bare]);
  const ratio = of(ours).perSecond / of(bare).perSecond;
  judge("80% of a bare Pool's rate", `${figure(ratio * 100)}%`, ratio >= 0.8);
}
