import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { request } from 'undici';
import { startRegistry } from 'waypost/registry';
import { Discovery } from '#client/discovery/discovery.js';
import { paths } from '#core/protocol.js';
import { registryOption } from '#core/settings/schema/discovery.js';
import { memoryLogger } from './log.js';

/** A registry that ends with the test, and shorthands for its API. */
export async function testRegistry(t, options = {}) {
  const registry = await startRegistry({ port: 0, logger: memoryLogger(), ...options });
  t.teardown(registry.close);
  const send = async (method, path, json) => {
    const headers = json && { 'content-type': 'application/json' };
    const response = await request(registry.url + path, {
      method,
      headers,
      body: JSON.stringify(json),
      reset: true,
    });
    const text = await response.body.text();
    return response.statusCode < 300 && text !== '' ? JSON.parse(text) : undefined;
  };
  return {
    ...registry,
    send,
    add: (service, id, fields) =>
      send('POST', paths.instances(service), { id, port: 1, lease: '1h', ...fields }),
    remove: (service, id) => send('DELETE', paths.instance(service, id)),
    instances: async (service) => (await send('GET', paths.service(service)))?.instances ?? [],
  };
}

export function testDiscovery(t, registry, options = {}) {
  const discovery = new Discovery(registryOption.parse(registry), { logger: memoryLogger(), ...options });
  t.teardown(() => discovery.close());
  return discovery;
}

export const ids = (instances) => instances?.map(({ id }) => id).sort();

/**
 * A TCP relay to a loopback port. `cut` breaks its connections, `cutAfter` does so in the middle of later
 * answers, and while `frozen` it swallows them. `sent` is all that clients have written.
 */
export async function startRelay(t, port) {
  const sockets = new Set();
  let bytesLeft = Number.POSITIVE_INFINITY;
  const server = createServer((near) => {
    const far = connect(relay.port, '127.0.0.1');
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => undefined).on('close', () => sockets.delete(socket) && other.end());
    }
    near.on('data', (chunk) => {
      relay.sent += chunk;
      far.write(chunk);
    });
    far.on('data', (chunk) => {
      if (relay.frozen) return;
      if (chunk.length < bytesLeft) {
        bytesLeft -= chunk.length;
        near.write(chunk);
        return;
      }
      near.end(chunk.subarray(0, bytesLeft));
      far.destroy();
      bytesLeft = Number.POSITIVE_INFINITY;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    url: `http://127.0.0.1:${server.address().port}`,
    port,
    sent: '',
    frozen: false,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    cutAfter(bytes) {
      bytesLeft = bytes;
    },
  };
  t.teardown(() => {
    server.close();
    relay.cut();
  });
  return relay;
}
