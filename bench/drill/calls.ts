import { setTimeout as delay } from 'node:timers/promises';
import { serviceSchema } from '../../core/settings/schema/services.js';
import { CALLERS, type CallResult, underLoad } from './load.js';
import type { Copy, DrillResult, Stage } from './stage.js';

const RUN_MS = 6000;
const LEARNING_MS = 5000;
/** Three quarters of a fair fifth. */
const HEALED_SHARE = 0.15;
/** The longest wait between probes of an ejected instance, and two seconds to see the result. */
const HEALING_SECONDS = 12;

const failures = (samples: CallResult[]): number => samples.filter(({ status }) => status !== 200).length;
const percent = (share: number): string => `${(share * 100).toFixed(2)}%`;

function shareOf({ id }: Copy, samples: CallResult[]): number {
  return samples.filter(({ instance }) => instance === id).length / samples.length;
}

function medianMs(samples: CallResult[]): number {
  const sorted = samples.map(({ durationMs }) => durationMs).sort((a, b) => a - b);
  return sorted[sorted.length >> 1] ?? Number.NaN;
}

async function stopAll(copies: Copy[]): Promise<string[]> {
  return (await Promise.all(copies.map((copy) => copy.stop()))).flat();
}

async function rollingRestart(stage: Stage): Promise<DrillResult> {
  const copies = await stage.startMany('rolling', 3);
  const replacements: Copy[] = [];
  let delivered: string[] = [];
  const samples = await underLoad(stage.gatewayUrl, 'rolling', ['GET', 'POST'], async () => {
    for (const copy of copies) {
      await delay(500);
      delivered = delivered.concat(await copy.stop());
      replacements.push(await stage.start('rolling'));
    }
  });
  delivered = delivered.concat(await stopAll(replacements));
  const twice = delivered.length - new Set(delivered).size;
  return {
    name: 'Rolling restart of three, GETs and POSTs',
    passed: failures(samples) === 0 && twice === 0 && delivered.length === samples.length,
    counts: `${samples.length} requests, ${failures(samples)} failed, ${twice} delivered twice`,
  };
}

async function crash(stage: Stage): Promise<DrillResult> {
  const [victim, survivors] = await Promise.all([stage.start('crashing'), stage.startMany('crashing', 2)]);
  const samples = await underLoad(stage.gatewayUrl, 'crashing', ['GET'], async () => {
    await delay(1000);
    await victim.kill();
    await delay(3000);
  });
  await stopAll(survivors);
  return {
    name: 'kill -9 of one instance of three',
    passed: failures(samples) === 0 && shareOf(victim, samples) > 0,
    counts: `${samples.length} GETs, ${failures(samples)} failed`,
  };
}

async function oneBadInstance(stage: Stage, mode: 'slow' | '500'): Promise<DrillResult> {
  const service = `one-${mode}`;
  const [bad, others] = await Promise.all([stage.start(service), stage.startMany(service, 4)]);
  const run = (ms: number): Promise<CallResult[]> =>
    underLoad(stage.gatewayUrl, service, ['GET'], () => delay(ms));
  await bad.behave(mode);
  const samples = await run(RUN_MS);
  await bad.behave('healthy');
  let healed = 0;
  let seconds = 0;
  for (; healed < HEALED_SHARE && seconds < HEALING_SECONDS; seconds++)
    healed = shareOf(bad, await run(1000));
  await stopAll([bad, ...others]);
  const share = shareOf(bad, samples);
  return {
    name: `One instance of five ${mode === 'slow' ? 'is 50 times slower' : 'answers 500 at once'}`,
    passed: share < 0.01 && healed >= HEALED_SHARE,
    counts: `${percent(share)} of ${samples.length} requests; ${percent(healed)} within ${seconds} s of healing`,
  };
}

async function oneOfThree(stage: Stage, mode: '429' | 'flaky'): Promise<DrillResult> {
  const service = `third-${mode}`;
  const [bad, others] = await Promise.all([stage.start(service), stage.startMany(service, 2)]);
  const run = (ms: number): Promise<CallResult[]> =>
    underLoad(stage.gatewayUrl, service, ['GET', 'POST'], () => delay(ms));
  await bad.behave(mode);
  const first = await run(LEARNING_MS);
  const later = await run(RUN_MS);
  await stopAll([bad, ...others]);
  const share = failures(later) / later.length;
  return {
    name: `One instance of three ${mode === '429' ? 'answers 429 at once' : 'fails a third of its calls'}`,
    passed: share < 0.03 && failures(first) > 0,
    counts: `${percent(failures(first) / first.length)} errors in the first 5 s, then ${percent(share)} of ${later.length} requests`,
  };
}

async function mostlyDead(stage: Stage): Promise<DrillResult> {
  const live = await stage.startMany('ruins', 2);
  await stage.listDead('ruins', 20);
  const samples = await underLoad(stage.gatewayUrl, 'ruins', ['GET', 'POST'], () => delay(RUN_MS));
  await stopAll(live);
  return {
    name: 'Two live instances among twenty dead ones',
    passed: failures(samples) === 0,
    counts: `${samples.length} requests, ${failures(samples)} failed`,
  };
}

async function failingService(stage: Stage): Promise<DrillResult> {
  const [failing, neighbours] = await Promise.all([
    stage.startMany('failing', 3),
    stage.startMany('neighbour', 2),
  ]);
  const runBoth = (ms: number): Promise<[CallResult[], CallResult[]]> =>
    Promise.all([
      underLoad(stage.gatewayUrl, 'failing', ['GET'], () => delay(ms)),
      underLoad(stage.gatewayUrl, 'neighbour', ['GET'], () => delay(ms)),
    ]);
  const [wellCalls, before] = await runBoth(2000);
  await Promise.all(failing.map((copy) => copy.behave('503')));
  const [calls, during] = await runBoth(RUN_MS);
  const delivered = await stopAll(failing);
  await stopAll(neighbours);

  const reached = new Set(delivered).size - wellCalls.length;
  const retries = delivered.length - new Set(delivered).size;
  const { budget, budgetFloor } = serviceSchema.parse({}).retry;
  // The healthy run has saved up to one retry for each call in flight.
  const allowed = Math.floor((reached * budget) / 100) + budgetFloor + CALLERS;
  const [beforeMs, duringMs] = [medianMs(before), medianMs(during)];
  return {
    name: 'A service fails every request',
    passed: retries <= allowed && failures(during) === 0 && duringMs <= 2 * beforeMs,
    counts:
      `${calls.length} requests, ${reached} let through, ${retries} retries of ${allowed} allowed; ` +
      `its neighbour's median ${beforeMs.toFixed(1)} ms before, ${duringMs.toFixed(1)} ms during`,
  };
}

export const CALL_DRILLS: readonly ((stage: Stage) => Promise<DrillResult>)[] = [
  rollingRestart,
  crash,
  (stage) => oneBadInstance(stage, 'slow'),
  (stage) => oneBadInstance(stage, '500'),
  (stage) => oneOfThree(stage, '429'),
  (stage) => oneOfThree(stage, 'flaky'),
  mostlyDead,
  failingService,
];
