import { setTimeout as delay } from 'node:timers/promises';
import type { Program } from '../../harness/processes.js';
import { residentMegabytes } from '../scene/scene.js';
import { judge } from './report.js';
import { figure } from './statistics.js';

const MEGABYTE = 2 ** 20;
const TOTAL_BYTES = 1024 * MEGABYTE;

export function* gigabyte(): Generator<Buffer> {
  const chunk = Buffer.alloc(MEGABYTE, 'x');
  for (let sent = 0; sent < TOTAL_BYTES; sent += chunk.length) yield chunk;
}

/** Counts bytes at under 100 MB a second, well below what the sender offers. */
export async function readSlowly(stream: AsyncIterable<Buffer>): Promise<number> {
  let bytes = 0;
  let pauseAt = 0;
  for await (const chunk of stream) {
    bytes += chunk.length;
    if (bytes < pauseAt) continue;
    pauseAt += MEGABYTE;
    await delay(10);
  }
  return bytes;
}

/** Follows a program's memory during `transfer`, which gives the bytes that arrived of each gigabyte. */
export async function judgeGrowth(
  what: string,
  program: Program,
  transfer: () => Promise<number[]>,
): Promise<void> {
  const beforeMb = residentMegabytes(program);
  let peakMb = beforeMb;
  const sampling = setInterval(() => {
    peakMb = Math.max(peakMb, residentMegabytes(program));
  }, 50);
  const arrived = await transfer().finally(() => clearInterval(sampling));
  if (arrived.some((bytes) => bytes !== TOTAL_BYTES))
    throw new Error(`Only ${arrived.join(' and ')} bytes arrived`);
  const growthMb = peakMb - beforeMb;
  judge(`${what} past a slow reader grows memory under 64 MB`, `${figure(growthMb)} MB`, growthMb < 64);
}
