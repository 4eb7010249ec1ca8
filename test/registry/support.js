import { mkdtempSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRegistry } from 'waypost/registry';
import { paths } from '#core/protocol.js';
import { until } from '#harness/until.js';
import { memoryLogger } from '../support/log.js';

const folders = [];
process.on('exit', () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'waypost-')));
  return folders.at(-1);
}

/** The native API of the registry at `url`. Each call gives `{ status, headers, body }`. */
export function api(url) {
  const send = async (method, path, body, headers) => {
    const text = typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
    const response = await fetch(url + path, { method, headers, body: text });
    const answer = await response.text();
    const isJson = answer !== '' && response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(answer) : answer };
  };
  const read = async (path) => (await send('GET', path)).body;
  const instances = async () => (await read(paths.services)).services.flatMap((service) => service.instances);
  return {
    send,
    instances,
    register: (service, id, more) =>
      send('PUT', paths.instance(service, id), { port: 3000, lease: '10m', ...more }),
    renew: (service, id) => send('POST', paths.renew(service, id)),
    cancel: (service, id) => send('DELETE', paths.instance(service, id)),
    override: (service, id, status) =>
      send(status ? 'PUT' : 'DELETE', paths.override(service, id), status ? { status } : undefined),
    drain: (service, id) => send('POST', paths.drain(service, id)),
    get: (service, id) => read(paths.instance(service, id)),
    status: () => read(paths.status),
    /** Such as `orders/a=UP orders/b=DOWN`. */
    summary: async () =>
      (await instances())
        .map(({ service, id, status }) => `${service}/${id}=${status}`)
        .sort()
        .join(' '),
    watch: (query, headers) => openStream(url + paths.watch(query), headers),
    presence: (service, id) => openStream(url + paths.presence(service, id)),
  };
}

/** A registry in this process that ends with the test. */
export async function startNode(t, options = {}) {
  const logger = memoryLogger();
  const node = await startRegistry({ port: 0, logger, ...options });
  t.teardown(() => node.close());
  return { ...node, ...api(node.url), logger };
}

export function parseEvents(text) {
  return Array.from(text.matchAll(/^event: (.+)\n(?:id: (.+)\n)?data: (.+)\n\n/gm), ([, name, id, data]) => ({
    name,
    id,
    data: JSON.parse(data),
  }));
}

/** `next(name)` waits for the next unread event of that name. */
function openStream(url, headers) {
  return new Promise((resolve, reject) => {
    const request = get(url, { headers, agent: false }, (response) => {
      let text = '';
      let read = 0;
      response.setEncoding('utf8').on('data', (piece) => {
        text += piece;
      });
      const next = async (name) => {
        const find = () => parseEvents(text).findIndex((event, at) => at >= read && event.name === name) + 1;
        read = await until(find);
        return parseEvents(text)[read - 1];
      };
      const closed = new Promise((done) => response.on('close', done));
      resolve({
        status: response.statusCode,
        events: () => parseEvents(text),
        next,
        closed,
        drop: () => request.destroy(),
      });
    });
    request.on('error', reject);
  });
}
