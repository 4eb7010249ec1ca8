import { freePort, WAYPOST_COMMAND } from '../../harness/processes.js';
import { judge, printTable } from '../measure/report.js';
import { figure, median } from '../measure/statistics.js';
import { answering, CORE, type Scene } from '../scene/scene.js';
import { send, startCommand } from '../scene/waypost.js';

const SIZES = [1000, 10_000];
const LIMIT_SECONDS = 3;

/** What tells route `n` from the others. Few of these differ in their first segment. */
const SHAPES: readonly ((n: number) => string)[] = [
  (n) => `path: /s${n}/**`,
  (n) => `path: /api/v1/s${n}/**, auth: false`,
  (n) => `path: "/api/{tenant}/s${n}/{id:[0-9]+}", methods: [GET, POST]`,
  (n) => `path: /*/reports/r${n}, rateLimit: { limit: 10 }`,
  (n) => `path: /**/hooks/h${n}, deny: 192.0.2.1`,
  (n) => `path: /files/*.x${n}`,
  (n) => `path: /t${n}-*/**, allow: 10.0.0.0/8`,
  (n) => `path: /shop/**, hosts: t${n}.example.com`,
  (n) => `path: /**, hosts: "*.t${n}.example.com"`,
  (n) => `path: /app/**, headers: { x-tenant: t${n} }`,
];

/** `edition` changes one route, so that a reload has something to take up. */
function settingsWith(routes: number, edition: number): string {
  const denied = Array.from({ length: 1000 }, (_, n) => `198.18.${n >> 8}.${n & 255}`);
  return [
    'services: { default: { servers: "127.0.0.1:1" } }',
    'registry: { discover: false }',
    'gateway:',
    `  deny: [${denied.join(', ')}]`,
    '  auth: { apiKeys: { keys: { bench: 7c1f0e9a52b84d36 } } }',
    '  routes:',
    `    edition: { path: /edition/${edition}, auth: false, mock: { body: ok } }`,
    ...Array.from({ length: routes }, (_, n) => `    r${n}: { ${SHAPES[n % SHAPES.length]?.(n)} }`),
  ].join('\n');
}

async function secondsFor(task: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await task();
  return (performance.now() - startMs) / 1000;
}

async function measure(scene: Scene, routes: number): Promise<number[]> {
  const file = scene.write(`routes-${routes}.yml`, settingsWith(routes, 1));
  const check = await secondsFor(async () => {
    const program = scene.start(CORE.any, [process.execPath, WAYPOST_COMMAND, 'check', file]);
    if ((await program.exited) !== 0) throw new Error(`check failed: ${program.output}`);
  });
  const [port, adminPort] = [await freePort(), await freePort()];
  const start = await secondsFor(async () => {
    const flags = ['--config', file, '--admin-port', adminPort];
    await startCommand(scene, CORE.any, 'gateway', { port, flags });
    await answering(`http://127.0.0.1:${port}/edition/1`);
  });
  const reload = await secondsFor(async () => {
    scene.write(`routes-${routes}.yml`, settingsWith(routes, 2));
    await send('POST', `http://127.0.0.1:${adminPort}/refresh`);
    await send('GET', `http://127.0.0.1:${port}/edition/2`);
  });
  await Promise.all(scene.programs.map((program) => program.stop('SIGKILL')));
  return [check, start, reload];
}

export async function manyRoutes(scene: Scene): Promise<void> {
  const steps = ['check', 'Start', 'Reload'];
  const rows: number[][] = [];
  for (const routes of SIZES) {
    const rounds: number[][] = [];
    for (let round = 0; round < 3; round++) rounds.push(await measure(scene, routes));
    rows.push(steps.map((_, at) => median(rounds.map((seconds) => seconds[at] ?? Number.NaN))));
  }
  printTable(
    'Seconds, the median of three, with routes of ten shapes and 1,000 denied addresses',
    ['Routes', ...steps],
    rows.map((row, at) => [String(SIZES[at]), ...row.map((seconds) => figure(seconds))]),
  );
  for (const [at, seconds] of rows.at(-1)?.entries() ?? []) {
    judge(`${steps[at]} at 10,000 routes takes under 3 s`, `${figure(seconds)} s`, seconds < LIMIT_SECONDS);
  }
}
