// `npm run bench [name...]`. docs/performance.md gives the method and the latest figures.
import { execFileSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { CORE, Scene } from './scene/scene.js';
import { probedFleet } from './suites/checks.js';
import { besideBarePool } from './suites/client.js';
import { deployAndCrash } from './suites/deploy.js';
import { besideConsul } from './suites/dns.js';
import { atScale, besideFastifyProxy, besideSpringAndNginx } from './suites/gateway.js';
import { withGuardsAndLog } from './suites/guarded.js';
import { http2BesideTraefik, largeGrpcStreams } from './suites/http2.js';
import { besideTraefikAndCaddy } from './suites/proxies.js';
import { besideEureka, largeFleet, startUp } from './suites/registry.js';
import { manyReports } from './suites/reports.js';
import { manyRoutes } from './suites/routes.js';
import { soak } from './suites/soak.js';
import { largeBodies } from './suites/streaming.js';
import { propagation, propagationInCluster } from './suites/watch.js';

const SUITES = new Map<string, (scene: Scene) => Promise<void>>([
  ['gateway', besideFastifyProxy],
  ['proxies', besideTraefikAndCaddy],
  ['http2', http2BesideTraefik],
  ['guarded', withGuardsAndLog],
  ['watch', propagation],
  ['cluster', propagationInCluster],
  ['streaming', largeBodies],
  ['grpc', largeGrpcStreams],
  ['client', besideBarePool],
  ['scale', atScale],
  ['routes', manyRoutes],
  ['fleet', largeFleet],
  ['reports', manyReports],
  ['checks', probedFleet],
  ['dns', besideConsul],
  ['spring', besideSpringAndNginx],
  ['eureka', besideEureka],
  ['start', startUp],
  ['deploy', deployAndCrash],
  ['soak', soak],
]);

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !SUITES.has(name));
if (unknown !== undefined) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${[...SUITES.keys()].join(', ')}.`);
  process.exit(2);
}

// An ordinary exit is what ends the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

console.log(
  `${cpus()[0]?.model}, ${cpus().length} cores, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
);
execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', String(CORE.load), String(process.pid)]);
for (const [name, suite] of SUITES) {
  if (asked.length > 0 && !asked.includes(name)) continue;
  console.log(`\n## ${name}`);
  const scene = new Scene();
  await suite(scene).finally(() => scene.close());
}
