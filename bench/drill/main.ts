import { CALL_DRILLS } from './calls.js';
import { clusterDrills } from './cluster.js';
import { type DrillResult, Stage } from './stage.js';

function report({ name, passed, counts }: DrillResult): void {
  console.log(`${passed ? 'ok  ' : 'MISS'}  ${name}: ${counts}`);
  if (!passed) process.exitCode = 1;
}

const stage = new Stage();
try {
  await stage.open();
  for (const drill of CALL_DRILLS) report(await drill(stage));
} finally {
  await stage.scene.close();
}
for await (const result of clusterDrills()) report(result);
