import { freePort } from '../../harness/processes.js';
import { CORE, listening, type Scene } from '../scene/scene.js';
import type { Server } from '../scene/waypost.js';
import type { CertificateFiles } from './certificate.js';

/** Caddy keeps 32 idle connections to a host by default, which is fewer than the load has callers. */
const TRANSPORT = { protocol: 'http', keep_alive: { max_idle_conns_per_host: 256 } };

/** Caddy before `servers`, which are `host:port`. It strips `/shop`, as Waypost does. */
export async function startCaddy(
  scene: Scene,
  servers: readonly string[],
  tls?: CertificateFiles,
): Promise<Server> {
  const port = await freePort();
  const handle = [
    { handler: 'rewrite', strip_path_prefix: '/shop' },
    { handler: 'reverse_proxy', transport: TRANSPORT, upstreams: servers.map((dial) => ({ dial })) },
  ];
  const server = {
    listen: [`127.0.0.1:${port}`],
    protocols: ['h1', 'h2'],
    automatic_https: { disable: true },
    tls_connection_policies: tls && [{ certificate_selection: { any_tag: ['own'] } }],
    routes: [{ match: [{ path: ['/shop/*'] }], handle }],
  };
  const files = tls && [{ certificate: tls.cert, key: tls.key, tags: ['own'] }];
  const settings = {
    admin: { disabled: true, config: { persist: false } },
    storage: { module: 'file_system', root: scene.folder },
    apps: { http: { servers: { server } }, tls: files && { certificates: { load_files: files } } },
  };
  const file = scene.write(`caddy-${port}.json`, JSON.stringify(settings));
  const program = scene.start(CORE.measured, ['caddy', 'run', '--config', file]);
  await listening(port);
  return { program, url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}` };
}
