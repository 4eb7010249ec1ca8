import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { type Registration, register } from '../../client/index.js';
import { createLogger } from '../../core/log.js';
import { startUpstream } from '../measure/nginx.js';
import { atPace } from '../measure/pace.js';
import { judge, printTable } from '../measure/report.js';
import { figure, median } from '../measure/statistics.js';
import { answering, benchProgramPath, CORE, type Scene } from '../scene/scene.js';
import { runGateway, runRegistry, type Server, send } from '../scene/waypost.js';

const READINGS = 20;
const BETWEEN_READINGS_MS = 30_000;
const INSTANCES = 10;
/** What the probe reports, and how far each may drift from noise alone. */
const GAUGES = [
  { name: 'heap and buffers, MB', scale: 2 ** 20, slack: 3 },
  { name: 'open sockets and files', scale: 1, slack: 20 },
  { name: 'timers', scale: 1, slack: 20 },
];

async function probe({ program }: Server, reading: number): Promise<number[]> {
  program.child.kill('SIGUSR2');
  const [, ...values] = await program.printed(new RegExp(`probe ${reading} (\\d+) (\\d+) (\\d+)\n`));
  return values.map(Number);
}

/** Hangs up as the request leaves, or as the response begins. */
function abortedCall(url: string, turn: number): Promise<void> {
  return new Promise((resolve) => {
    const call = get(url, { agent: false })
      .on('close', resolve)
      .on('error', () => resolve());
    call.on(turn % 2 === 0 ? 'finish' : 'response', () => call.destroy());
  });
}

const settingsFile = (turn: number): string =>
  JSON.stringify({
    gateway: {
      routes: {
        [`alias-${turn}`]: { path: `/alias-${turn}/**`, service: 'shop' },
        shop: { path: '/shop/**', service: 'shop', rateLimit: { limit: 1_000_000 + turn, window: '1s' } },
      },
    },
    services: { shop: { timeout: 5000 + turn } },
  });

export async function soak(scene: Scene): Promise<void> {
  const { hosts, port } = await startUpstream(scene, 1000);
  const nodeFlags = ['--expose-gc', '--import', benchProgramPath('probe')];
  const registry = await runRegistry(scene, CORE.measured, { nodeFlags });
  const flags = ['--config', scene.write('waypost.json', settingsFile(0))];
  const gateway = await runGateway(scene, CORE.measured, registry, { nodeFlags, flags });

  const logger = createLogger('soak', 'error');
  const registrations: Registration[] = [];
  const replaceOldest = async (turn: number): Promise<void> => {
    const instance = { service: 'shop', id: `shop-${turn}`, host: hosts[turn % hosts.length], port };
    registrations.push(await register({ registry: registry.url, logger, ...instance }));
    if (registrations.length > INSTANCES) await registrations.shift()?.close();
  };
  const stopChurn = atPace(10, replaceOldest);
  await answering(`${gateway.url}/shop/`);
  const stops = [
    atPace(1000, () => send('GET', `${gateway.url}/shop/items/1`)),
    atPace(100, (turn) => abortedCall(`${gateway.url}/shop/large`, turn)),
    atPace(10, (turn) => abortedCall(`${registry.url}/v1/watch`, turn)),
    atPace(0.5, async (turn) => scene.write('waypost.json', settingsFile(turn + 1))),
    stopChurn,
  ];
  const readings = { gateway: [] as number[][], registry: [] as number[][] };
  for (let reading = 1; reading <= READINGS; reading++) {
    await delay(BETWEEN_READINGS_MS);
    readings.gateway.push(await probe(gateway, reading));
    readings.registry.push(await probe(registry, reading));
  }
  for (const stop of stops) await stop();
  await Promise.all(registrations.map((registration) => registration.close()));
  for (const [name, taken] of Object.entries(readings)) report(name, taken);
}

/** Compares medians of three readings, since one reading also counts whatever happens to be in flight. */
function report(program: string, readings: readonly number[][]): void {
  const series = GAUGES.map((gauge, column) => ({
    ...gauge,
    values: readings.map((row) => Number(row[column]) / gauge.scale),
  }));
  const minutes = readings.map((_, index) => figure(((index + 1) * BETWEEN_READINGS_MS) / 60_000));
  printTable(
    `The ${program}`,
    ['Minute', ...minutes],
    series.map(({ name, values }) => [name, ...values.map(figure)]),
  );
  for (const { name, values, slack } of series) {
    const [early, late] = [median(values.slice(8, 11)), median(values.slice(-3))];
    judge(
      `The ${program}'s ${name}, flat`,
      `${figure(early)} at minute 5, ${figure(late)} at the end`,
      late <= early + slack,
    );
  }
}
