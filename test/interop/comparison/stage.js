// What stands behind a gateway under comparison: upstreams that note what they get, and a registry that lists them.
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { WebSocketServer } from 'ws';
import { startEurekaRegistry } from '../../support/eureka.js';
import { startServer } from '../../support/servers.js';

/** A request's header that tells the upstream how to answer, as the JSON of `answer`'s second argument. */
export const ANSWER_HEADER = 'x-answer';

function answer(response, { status = 200, headers = {}, body = 'fine', gzip = false, hang = false }) {
  if (hang) return;
  const encoding = gzip && { 'content-encoding': 'gzip' };
  response.writeHead(status, { 'content-type': 'text/plain;charset=UTF-8', ...encoding, ...headers });
  response.end(gzip ? gzipSync(body) : body);
}

/** `dropKept` hangs up on a connection that has served before, like a server whose idle limit has just run out. */
async function startUpstream(t, name, received) {
  const used = new WeakSet();
  const upstream = await startServer(t, async (request, response) => {
    const { method, url, headers, socket } = request;
    const wanted = JSON.parse(headers[ANSWER_HEADER] ?? '{}');
    if (wanted.dropKept && used.has(socket)) return socket.destroy();
    used.add(socket);
    const body = (await buffer(request).catch(() => 'cut off')).toString('latin1');
    received.push({ name, method, url, headers, body });
    answer(response, received.length <= (wanted.failures ?? 0) ? { status: 503 } : wanted);
  });
  new WebSocketServer({ server: upstream.server }).on('connection', (socket, { url }) => {
    received.push({ name, url });
    socket.once('message', (message) => socket.send(`got ${message}`));
  });
  return upstream;
}

/**
 * `upstreams` maps each one's name to its fields in the registry, such as `{ app: 'ORDERS' }`, or to null.
 * Settings files find them by the variables in `env`: `EUREKA`, and `AT_NAME` for each one's address.
 */
export async function startStage(t, upstreams) {
  const registry = await startEurekaRegistry(t);
  const env = { EUREKA: `${registry.url}/eureka/` };
  const received = [];
  const names = new Map();
  for (const [name, listed] of Object.entries(upstreams)) {
    const { address, port } = await startUpstream(t, name, received);
    env[`AT_${name.toUpperCase()}`] = address;
    names.set(address, `<${name}>`);
    if (listed === null) continue;
    const fields = { port: { $: port, '@enabled': 'true' }, leaseInfo: { durationInSecs: 900 }, ...listed };
    await registry.api.register(listed.app, name, fields);
  }
  const withNames = (text) => text.replace(/127\.0\.0\.1:\d+/g, (address) => names.get(address) ?? address);
  return { env, received, withNames };
}
