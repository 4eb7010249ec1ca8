import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CORE, type Scene } from '../scene/scene.js';
import { type Contender, WARM_UP_SECONDS } from './rounds.js';
import type { WrkResult } from './wrk.js';

/** As many requests at once as wrk makes: 8 connections of 8 streams. */
const SHAPE = ['--clients', 8, '--max-concurrent-streams', 8];

/** One run of h2load. A single failed response fails the benchmark, unless this is a warm-up. */
async function h2load(scene: Scene, url: string, seconds: number, warmUp: boolean): Promise<WrkResult> {
  const log = join(scene.folder, 'h2load.log');
  const program = scene.start(CORE.load, ['h2load', ...SHAPE, '--duration', seconds, '--log-file', log, url]);
  await program.exited;
  const [, succeeded, failed] = await program.printed(/(\d+) succeeded, (\d+) failed/);
  if (Number(failed) > 0 && !warmUp) throw new Error(`Responses failed:\n${program.output}`);
  // A line has the start, the status and the microseconds taken.
  const lines = readFileSync(log, 'utf8').trim().split('\n');
  const durationsUs = Float64Array.from(lines, (line) => Number(line.split('\t')[2])).sort();
  rmSync(log);
  const p99Us = durationsUs[Math.floor(durationsUs.length * 0.99)] ?? Number.NaN;
  return { perSecond: Number(succeeded) / seconds, p99Ms: p99Us / 1000 };
}

export function underH2load(scene: Scene, name: string, url: string): Contender {
  return {
    name,
    warmUpSeconds: WARM_UP_SECONDS.native,
    run: (seconds, warmUp) => h2load(scene, url, seconds, warmUp),
  };
}
