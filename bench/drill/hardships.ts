import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { Client, type Dispatcher, Pool } from 'undici';
import { until } from '../../harness/until.js';
import { inBulk } from '../scene/waypost.js';
import { DESCRIPTORS, type Siege } from './siege.js';

const RUN_MS = 4000;
const DROPPED_LINES = /^waypost_log_dropped_lines_total/;
/** The ill-behaved caller's address, as a load balancer in front would give it. */
const ELSEWHERE = '203.0.113.9';
const FROM_ELSEWHERE = { 'x-forwarded-for': ELSEWHERE };
const HEADER_LINES = `Host: a\r\nX-Forwarded-For: ${ELSEWHERE}\r\n`;

/** Something to survive. It tells whether it really took place as meant, and what it counted. */
export type Hardship = (siege: Siege) => Promise<{ held: boolean; counts: string }>;

/** 0 if no complete answer came. */
async function statusOf(via: Dispatcher, method: string, path: string): Promise<number> {
  try {
    const { statusCode, headers, body } = await via.request({ method, path, headers: FROM_ELSEWHERE });
    await body.dump();
    return statusCode === 503 && path === '/costly' && headers['retry-after'] === undefined ? 0 : statusCode;
  } catch {
    return 0;
  }
}

async function dropsLines(siege: Siege): ReturnType<Hardship> {
  const before = await siege.metric(DROPPED_LINES);
  const client = new Client(siege.url);
  await inBulk(1000, () => statusOf(client, 'GET', `/${'long'.repeat(2000)}`));
  await client.close();
  await delay(RUN_MS / 2);
  const dropped = (await siege.metric(DROPPED_LINES)) - before;
  return { held: dropped > 0, counts: `${dropped} lines dropped` };
}

const stalledLog: Hardship = (siege) => {
  const log = siege.gateway.child.stdout?.pause();
  return dropsLines(siege).finally(() => log?.resume());
};

const closedLog: Hardship = (siege) => {
  siege.gateway.child.stdout?.destroy();
  return dropsLines(siege);
};

const pipeliningFlood: Hardship = async (siege) => {
  const flood = Buffer.from(`GET /shop/work HTTP/1.1\r\n${HEADER_LINES}\r\n`.repeat(100_000));
  const endMs = performance.now() + RUN_MS;
  let floods = 0;
  await inBulk(16, async () => {
    for (; performance.now() < endMs; floods++) {
      const socket = siege.connect();
      socket.write(flood);
      await new Promise((resolve) => socket.once('close', resolve));
    }
  });
  return { held: floods >= 16, counts: `${floods} connections of 100,000 requests each` };
};

const slowUploads: Hardship = async (siege) => {
  const uploads = Array.from({ length: 1000 }, () => siege.connect());
  for (const socket of uploads)
    socket.write(`POST /shop/upload HTTP/1.1\r\n${HEADER_LINES}Content-Length: 1000\r\n\r\n`);
  for (let spentMs = 0; spentMs < RUN_MS; spentMs += 1000) {
    for (const socket of uploads) socket.write('x');
    await delay(1000);
  }
  let open = 0;
  const allOpen = async (): Promise<boolean> => {
    open = await siege.metric(/^waypost_gateway_connections/);
    return open >= uploads.length;
  };
  await until(allOpen, { intervalMs: 200 }).catch(() => undefined);
  return { held: open >= uploads.length, counts: `${open} connections open` };
};

const idleConnections: Hardship = async (siege) => {
  await inBulk(DESCRIPTORS + 500, () => once(siege.connect(), 'connect'));
  const newcomer = new Client(siege.url);
  const status = await statusOf(newcomer, 'GET', '/shop/work');
  await newcomer.close();
  return { held: status === 200, counts: `a newcomer got ${status}` };
};

const noDescriptors: Hardship = async (siege) => {
  const pool = new Pool(siege.url);
  // Only connections that are open already can serve during the shortage.
  await Promise.all(Array.from({ length: 100 }, () => statusOf(pool, 'GET', '/shop/work')));
  await statusOf(pool, 'PUT', '/leak');
  let failed = 0;
  for (let call = 0; call < 40; call++) {
    if ((await statusOf(pool, 'GET', '/cold/work')) !== 200) failed++;
    await delay(40);
  }
  await statusOf(pool, 'DELETE', '/leak');
  const after = await statusOf(pool, 'GET', '/cold/work');
  await pool.close();
  return {
    held: failed > 0 && after === 200,
    counts: `${failed} calls that needed a new connection failed, and the next after it got ${after}`,
  };
};

const threefoldLoad: Hardship = async (siege) => {
  const pool = new Pool(siege.url, { connections: 2000 });
  const measuredFromMs = performance.now();
  await inBulk(500, () => statusOf(pool, 'GET', '/costly'));
  const capacity = 500_000 / (performance.now() - measuredFromMs);
  const calls: Promise<number>[] = [];
  const startMs = performance.now();
  await until(
    () => {
      const spentMs = performance.now() - startMs;
      while (calls.length < (3 * capacity * spentMs) / 1000) calls.push(statusOf(pool, 'GET', '/costly'));
      return spentMs > 2 * RUN_MS;
    },
    { intervalMs: 5 },
  );
  const statuses = await Promise.all(calls);
  const seconds = (performance.now() - startMs) / 1000;
  await pool.close();
  const [served = 0, shed = 0] = [200, 503].map((status) => statuses.filter((got) => got === status).length);
  return {
    held: shed > 0 && served + shed === calls.length && served / seconds > capacity / 2,
    counts:
      `it can serve ${capacity.toFixed(0)} a second and served ${(served / seconds).toFixed(0)}; ` +
      `${shed} of ${calls.length} were shed and ${calls.length - served - shed} lost`,
  };
};

export const HARDSHIPS: Readonly<Record<string, Hardship>> = {
  'A stalled log': stalledLog,
  'A closed log': closedLog,
  'A pipelining flood': pipeliningFlood,
  '1,000 slow uploads': slowUploads,
  'More idle connections than descriptors': idleConnections,
  'No descriptors left': noDescriptors,
  'Three times the load it can serve': threefoldLoad,
};
