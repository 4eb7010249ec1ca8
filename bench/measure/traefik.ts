import { freePort } from '../../harness/processes.js';
import { CORE, listening, type Scene } from '../scene/scene.js';
import type { Server } from '../scene/waypost.js';
import type { CertificateFiles } from './certificate.js';

/** Traefik before `servers`, which are URLs (`h2c://` for HTTP/2). It strips `/shop`, as Waypost does. */
export async function startTraefik(
  scene: Scene,
  servers: readonly string[],
  tls?: CertificateFiles,
): Promise<Server> {
  const port = await freePort();
  const router = { rule: 'PathPrefix(`/shop/`)', service: 'shop', middlewares: ['strip'], tls: tls && {} };
  const routes = {
    http: {
      routers: { shop: router },
      middlewares: { strip: { stripPrefix: { prefixes: ['/shop'] } } },
      services: { shop: { loadBalancer: { servers: servers.map((url) => ({ url })) } } },
    },
    tls: tls && { stores: { default: { defaultCertificate: { certFile: tls.cert, keyFile: tls.key } } } },
  };
  const program = scene.start(CORE.measured, [
    'traefik',
    `--entrypoints.web.address=127.0.0.1:${port}`,
    `--providers.file.filename=${scene.write(`traefik-${port}.yml`, JSON.stringify(routes))}`,
    '--global.checknewversion=false',
    '--global.sendanonymoususage=false',
  ]);
  await listening(port);
  return { program, url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}` };
}
