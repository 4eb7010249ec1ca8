import { startCaddy } from '../measure/caddy.js';
import { type CertificateFiles, makeCertificate } from '../measure/certificate.js';
import { startUpstream, type Upstream } from '../measure/nginx.js';
import { judge } from '../measure/report.js';
import { compare, underWrk } from '../measure/rounds.js';
import { SMALL, startShopGateway } from '../measure/shop-gateway.js';
import { figure } from '../measure/statistics.js';
import { startTraefik } from '../measure/traefik.js';
import type { Scene } from '../scene/scene.js';

type Measure = (title: string, path: string, leastRatio: number) => Promise<void>;

async function startAll(scene: Scene, upstream: Upstream, tls?: CertificateFiles): Promise<Measure> {
  const servers = upstream.hosts.map((host) => `${host}:${upstream.port}`);
  const origins = servers.map((server) => `http://${server}`);
  const waypost = await startShopGateway(scene, upstream, { gateway: { tls } });
  const traefik = await startTraefik(scene, origins, tls);
  const caddy = await startCaddy(scene, servers, tls);
  return async (title, path, leastRatio) => {
    const ours = underWrk(scene, 'Waypost', { url: waypost.url + path });
    const rival = underWrk(scene, 'Traefik', { url: traefik.url + path });
    const other = underWrk(scene, 'Caddy', { url: caddy.url + path });
    const of = await compare(title, [ours, rival, other]);
    const ratio = of(ours).perSecond / of(rival).perSecond;
    judge(`${title}, ${leastRatio} times Traefik or more`, `${figure(ratio)} times`, ratio >= leastRatio);
    console.log(`       Against Caddy: ${figure(of(ours).perSecond / of(other).perSecond)} times`);
  };
}

export async function besideTraefikAndCaddy(scene: Scene): Promise<void> {
  const upstream = await startUpstream(scene, 3);
  const plain = await startAll(scene, upstream);
  await plain('Small responses', SMALL, 1.4);
  await plain('64 kB responses', '/shop/large', 1);
  const secure = await startAll(scene, upstream, makeCertificate(scene));
  await secure('Small responses over TLS', SMALL, 1);
}
