import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { freePort } from '../../harness/processes.js';
import { underH2load } from '../measure/h2load.js';
import { startUpstream } from '../measure/nginx.js';
import { judge } from '../measure/report.js';
import { compare } from '../measure/rounds.js';
import { SMALL, startShopGateway } from '../measure/shop-gateway.js';
import { gigabyte, judgeGrowth, readSlowly } from '../measure/slow-reader.js';
import { figure } from '../measure/statistics.js';
import { startTraefik } from '../measure/traefik.js';
import { answering, type Scene } from '../scene/scene.js';

const BY_HTTP2 = { shop: { httpVersion: 2 } };

export async function http2BesideTraefik(scene: Scene): Promise<void> {
  const upstream = await startUpstream(scene, 3, 'http2');
  const waypost = await startShopGateway(scene, upstream, { settings: { services: BY_HTTP2 } });
  const traefik = await startTraefik(
    scene,
    upstream.hosts.map((host) => `h2c://${host}:${upstream.port}`),
  );
  const ours = underH2load(scene, 'Waypost', waypost.url + SMALL);
  const rival = underH2load(scene, 'Traefik', traefik.url + SMALL);
  const of = await compare('Small responses, HTTP/2 to HTTP/2', [ours, rival]);
  const ratio = of(ours).perSecond / of(rival).perSecond;
  judge('HTTP/2 to HTTP/2, half of Traefik or more', `${figure(ratio)} times`, ratio >= 0.5);
}

export async function largeGrpcStreams(scene: Scene): Promise<void> {
  const port = await freePort();
  const service = createServer().on('stream', async (stream, headers) => {
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
    if (headers[':path'] === '/Files/Download') Readable.from(gigabyte()).pipe(stream.resume());
    else stream.end(String(await readSlowly(stream.iterator({ destroyOnReturn: false }))));
  });
  await once(service.listen(port, '127.0.0.1').unref(), 'listening');
  const gateway = await startShopGateway(
    scene,
    { hosts: ['127.0.0.1'], port },
    { settings: { services: BY_HTTP2 } },
  );
  await answering(`${gateway.url}/shop/`);
  const session = connect(gateway.url);
  const call = { ':method': 'POST', ':authority': 'shop', 'content-type': 'application/grpc' };
  await judgeGrowth('1 GB of gRPC each way', gateway.program, async () => [
    Number(
      await text(Readable.from(gigabyte()).pipe(session.request({ ...call, ':path': '/Files/Upload' }))),
    ),
    await readSlowly(session.request({ ...call, ':path': '/Files/Download' }).end()),
  ]);
  session.close();
  service.close();
}
