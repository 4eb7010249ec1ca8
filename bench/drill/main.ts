import { CALL_DRILLS } from './calls.js';
import { clusterDrills, frozenNodeDrills } from './cluster.js';
import { stormDrills } from './cluster-storm.js';
import { type DrillResult, Stage } from './stage.js';
import { stayingUpDrills } from './staying-up.js';

function report({ name, passed, counts }: DrillResult): void {
  console.log(`${passed ? 'ok  ' : 'MISS'}  ${name}: ${counts}`);
  if (!passed) process.exitCode = 1;
}

async function* callDrills(): AsyncGenerator<DrillResult> {
  const stage = new Stage();
  try {
    await stage.open();
    for (const drill of CALL_DRILLS) yield await drill(stage);
  } finally {
    await stage.scene.close();
  }
}

const GROUPS = new Map([
  ['calls', callDrills],
  ['cluster', clusterDrills],
  ['frozen-node', frozenNodeDrills],
  ['storms', stormDrills],
  ['staying-up', stayingUpDrills],
]);

const asked = process.argv.slice(2);
for (const name of asked.length > 0 ? asked : GROUPS.keys()) {
  const drills = GROUPS.get(name);
  if (drills === undefined)
    throw new Error(`No drills are named ${name}; try ${[...GROUPS.keys()].join(', ')}.`);
  for await (const result of drills()) report(result);
}
