import { freePort, type Program } from '../../harness/processes.js';
import { CORE, type Core, listening, type Scene } from '../scene/scene.js';

function startNginx(scene: Scene, core: Core, name: string, http: string): Program {
  const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${scene.folder}/${name}-${kind};`,
  );
  const settings = `
    daemon off; master_process off; pid ${scene.folder}/${name}.pid; error_log stderr;
    events { worker_connections 16384; }
    http {
      access_log off; keepalive_requests 100000000; keepalive_timeout 10m; ${temporaryPaths.join(' ')}
      ${http}
    }`;
  return scene.start(core, ['nginx', '-e', 'stderr', '-c', scene.write(`${name}.conf`, settings)]);
}

export interface Upstream {
  /** Loopback addresses, each standing for one instance. */
  hosts: string[];
  port: number;
}

/** The service behind every gateway: nginx, because it takes the least from the core it shares with wrk. */
export async function startUpstream(
  scene: Scene,
  instances: number,
  protocol: 'http2' | '' = '',
): Promise<Upstream> {
  const port = await freePort();
  const hosts = Array.from({ length: instances }, (_, n) => `127.1.${Math.floor(n / 250)}.${(n % 250) + 1}`);
  const large = scene.write('large.json', JSON.stringify('x'.repeat(64 * 1024 - 2)));
  startNginx(
    scene,
    CORE.load,
    'upstream',
    `default_type application/json; sendfile on; open_file_cache max=4;
     server {
       ${hosts.map((host) => `listen ${host}:${port} ${protocol};`).join(' ')}
       location / { return 200 '{"id":1,"name":"kettle","price":"19.90"}'; }
       location /large { alias ${large}; }
     }`,
  );
  await listening(port, hosts[0]);
  return { hosts, port };
}

/** nginx as a gateway, with kept-alive upstream connections and the usual forwarding headers. */
export function startNginxGateway(scene: Scene, port: number, upstream: Upstream): Program {
  return startNginx(
    scene,
    CORE.measured,
    'gateway',
    `upstream shop {
       ${upstream.hosts.map((host) => `server ${host}:${upstream.port};`).join(' ')}
       keepalive 256; keepalive_requests 100000000;
     }
     server {
       listen 127.0.0.1:${port};
       location /shop/ {
         proxy_pass http://shop/; proxy_http_version 1.1; proxy_set_header Connection "";
         proxy_buffers 8 32k; proxy_buffer_size 32k;
         proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
         proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Forwarded-Host $host;
       }
     }`,
  );
}
