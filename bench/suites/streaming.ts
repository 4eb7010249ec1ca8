import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { freePort } from '../../harness/processes.js';
import { gigabyte, judgeGrowth, readSlowly } from '../measure/slow-reader.js';
import { answering, CORE, type Scene } from '../scene/scene.js';
import { enlist, runGateway, runRegistry } from '../scene/waypost.js';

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

  await judgeGrowth('1 GB each way', gateway.program, async () => [
    await exchange(`${gateway.url}/files/upload`, Readable.from(gigabyte()), text),
    await exchange(`${gateway.url}/files/download`, Readable.from([]), readSlowly),
  ]);
  service.close();
}
