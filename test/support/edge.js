import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { settingsSchema } from '#core/settings/schema/index.js';
import { launchGateway } from '#gateway/server/gateway.js';
import { memoryLogger } from './log.js';

/**
 * One request on a connection of its own, with headers exactly as given. It resolves to
 * `{ status, headers, text, json }`; `hangUp()` on the promise drops the connection.
 */
export function ask(url, { body, ...options } = {}) {
  const outgoing = (url.startsWith('https:') ? tlsRequest : plainRequest)(url, { agent: false, ...options });
  const reply = new Promise((resolve, reject) => {
    outgoing.on('error', reject);
    outgoing.on('upgrade', ({ statusCode, headers }, socket) => {
      socket.destroy();
      resolve({ status: statusCode, headers });
    });
    outgoing.on('response', (response) => read(response).then(resolve, reject));
  });
  // A list of pieces goes out chunked.
  if (Array.isArray(body)) for (const piece of body) outgoing.write(piece);
  outgoing.end(Array.isArray(body) ? undefined : body);
  const hangUp = () => {
    reply.catch(() => undefined);
    outgoing.destroy();
  };
  return Object.assign(reply, { hangUp });
}

async function read(response) {
  const body = await text(response);
  const json = body !== '' && /json/.test(response.headers['content-type']) ? JSON.parse(body) : undefined;
  return { status: response.statusCode, headers: response.headers, text: body, json };
}

export const UPGRADE = { connection: 'upgrade', upgrade: 'websocket' };

/**
 * A gateway with no registry, unless `rest` names one. `reload(changes)` merges into its `gateway` section,
 * and `replace(section)` gives it another.
 */
export async function startEdge(t, section, { clock, random, filters, local, ...rest } = {}) {
  let current = { port: 0, ...section };
  const load = async () => ({
    settings: settingsSchema.parse({ registry: { discover: false }, ...rest, gateway: current }),
    warnings: [],
    files: [],
    originOf: () => ({ kind: 'default' }),
  });
  const logger = memoryLogger();
  const gateway = await launchGateway(load, { logger, clock, random, filters, local });
  t.teardown(() => gateway.close());
  return {
    gateway,
    logger,
    ask: (path, options) => ask(gateway.url + path, options),
    status: async (path, headers) => (await ask(gateway.url + path, { headers })).status,
    replace(next) {
      current = { port: 0, ...next };
      return gateway.reload();
    },
    reload(changes = {}) {
      current = { ...current, ...changes };
      return gateway.reload();
    },
  };
}
