import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { freePort } from '../../harness/processes.js';
import { judge } from '../measure/report.js';
import { figure } from '../measure/statistics.js';
import { answering, CORE, residentMegabytes, type Scene } from '../scene/scene.js';
import { enlist, runGateway, runRegistry } from '../scene/waypost.js';

const MEGABYTE = 2 ** 20;
const TOTAL_BYTES = 1024 * MEGABYTE;

function* gigabyte(): Generator<Buffer> {
  const chunk = Buffer.alloc(MEGABYTE, 'x');
  for (let sent = 0; sent < TOTAL_BYTES; sent += chunk.length) yield chunk;
}

/** Counts bytes at under 100 MB a second, well below what the sender offers. */
async function readSlowly(stream: AsyncIterable<Buffer>): Promise<number> {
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

function exchange(
  url: string,
  body: Readable,
  read: (response: Readable) => Promise<number | string>,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: 'POST' }, (response) => resolve(read(response).then(Number)));
    body.pipe(outgoing.on('error', reject));
  });
}

export async function largeBodies(scene: Scene): Promise<void> {
  const port = await freePort();
  const service = createServer(async (incoming, response) => {
    if (incoming.url === '/download') Readable.from(gigabyte()).pipe(response);
    else response.end(String(await readSlowly(incoming)));
  });
  await once(service.listen(port, '127.0.0.1').unref(), 'listening');
  const registry = await runRegistry(scene, CORE.load);
  await enlist(registry, 'files', { host: '127.0.0.1', port });
  const gateway = await runGateway(scene, CORE.measured, registry);
  await answering(`${gateway.url}/files/`);

  const beforeMb = residentMegabytes(gateway.program);
  let peakMb = beforeMb;
  const sampling = setInterval(() => {
    peakMb = Math.max(peakMb, residentMegabytes(gateway.program));
  }, 50);
  const up = await exchange(`${gateway.url}/files/upload`, Readable.from(gigabyte()), text);
  const down = await exchange(`${gateway.url}/files/download`, Readable.from([]), readSlowly);
  clearInterval(sampling);
  service.close();
  if (up !== TOTAL_BYTES || down !== TOTAL_BYTES) throw new Error(`Only ${up} and ${down} bytes arrived`);
  const growthMb = peakMb - beforeMb;
  judge('1 GB each way past a slow reader grows memory under 64 MB', `${figure(growthMb)} MB`, growthMb < 64);
}
