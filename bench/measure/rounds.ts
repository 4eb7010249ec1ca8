import type { Scene } from '../scene/scene.js';
import { printTable } from './report.js';
import { median, withSpread } from './statistics.js';
import { type Load, type WrkResult, wrk } from './wrk.js';

const ROUNDS = 5;
const ROUND_SECONDS = 3;
/** Reopens the connections that closed during the others' turns, and lets their compilers and collectors settle. */
const LEAD_IN_SECONDS = 1;
/** A JVM on one core shares it with its compiler, and is still getting faster after a minute. */
export const WARM_UP_SECONDS = { native: 10, jvm: 150 } as const;

export interface Contender {
  name: string;
  warmUpSeconds: number;
  run(seconds: number, warmUp: boolean): Promise<WrkResult>;
}

export function underWrk(
  scene: Scene,
  name: string,
  load: Load,
  warmUpSeconds: number = WARM_UP_SECONDS.native,
): Contender {
  return { name, warmUpSeconds, run: (seconds, warmUp) => wrk(scene, load, seconds, warmUp) };
}

/**
 * Warms each contender up, then measures them in turn, round after round, so that a noisy moment falls
 * on all alike. Prints the table, and gives each one's medians.
 */
export async function compare(
  title: string,
  contenders: readonly Contender[],
): Promise<(contender: Contender) => WrkResult> {
  const samples = new Map<Contender, WrkResult[]>(contenders.map((contender) => [contender, []]));
  for (const contender of contenders) await contender.run(contender.warmUpSeconds, true);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [contender, taken] of samples) {
      await contender.run(LEAD_IN_SECONDS, true);
      taken.push(await contender.run(ROUND_SECONDS, false));
    }
  }
  const column = (contender: Contender, key: keyof WrkResult): number[] =>
    (samples.get(contender) ?? []).map((sample) => sample[key]);
  printTable(
    title,
    ['Program', 'Requests a second', 'p99, ms'],
    contenders.map((each) => [
      each.name,
      withSpread(column(each, 'perSecond')),
      withSpread(column(each, 'p99Ms')),
    ]),
  );
  return (each) => ({ perSecond: median(column(each, 'perSecond')), p99Ms: median(column(each, 'p99Ms')) });
}
