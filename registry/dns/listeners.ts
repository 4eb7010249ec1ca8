import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6, type Socket } from 'node:net';
import type { Clock } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import { listenError } from '../../core/listener/listen.js';
import { LARGEST_QUERY_BYTES } from './wire.js';

/** A connection is closed when it has gone this long without a whole query. */
const TCP_IDLE_MS = 10_000;
const MOST_CONNECTIONS = 1_024;
const MOST_UNSENT_DATAGRAMS = 1_024;
const RECEIVE_BUFFER_BYTES = 1 << 20;
/** A port that is free for TCP may be taken for UDP. */
const FREE_PORT_ATTEMPTS = 5;

/** Gives the reply to a message, or undefined if it gets none. It neither throws nor rejects. */
export type Respond = (
  message: Buffer,
  from: string,
  transport: 'udp' | 'tcp',
) => Buffer | Promise<Buffer> | undefined;

export interface DnsListeners {
  readonly port: number;
  close(): Promise<void>;
}

/** Listens for UDP and TCP on one port. */
export async function listenForDns(
  host: string,
  port: number,
  respond: Respond,
  clock: Clock,
): Promise<DnsListeners> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await listenOnBoth(host, port, respond, clock);
    } catch (error) {
      if (port === 0 && codeOf(error) === 'EADDRINUSE' && attempt < FREE_PORT_ATTEMPTS) continue;
      throw listenError(error, "registry's DNS", host, port);
    }
  }
}

async function listenOnBoth(
  host: string,
  port: number,
  respond: Respond,
  clock: Clock,
): Promise<DnsListeners> {
  const connections = new Set<Socket>();
  const tcp = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    connections.add(socket.on('close', () => connections.delete(socket)));
    void converse(socket, respond, clock);
  });
  tcp.maxConnections = MOST_CONNECTIONS;
  await once(tcp.listen(port, host), 'listening');
  tcp.on('error', () => undefined);
  const closeTcp = async (): Promise<void> => {
    for (const socket of connections) socket.destroy();
    await once(tcp.close(), 'close');
  };
  try {
    const bound = tcp.address();
    if (bound === null || typeof bound === 'string') throw new Error('The listener has no port.');
    const closeUdp = await listenOnUdp(bound.address, bound.port, respond);
    return { port: bound.port, close: async () => void (await Promise.all([closeTcp(), closeUdp()])) };
  } catch (error) {
    await closeTcp();
    throw error;
  }
}

async function listenOnUdp(address: string, port: number, respond: Respond): Promise<() => Promise<unknown>> {
  const family = isIPv6(address) ? 6 : 4;
  const udp = createSocket({
    type: `udp${family}`,
    recvBufferSize: RECEIVE_BUFFER_BYTES,
    // It only ever sends to addresses, and the usual lookup would put off each reply by a turn.
    lookup: (to, _options, callback) => callback(null, to, family),
  });
  let isOpen = true;
  udp.on('message', (message, from) => {
    if (from.port === 0 || udp.getSendQueueCount() > MOST_UNSENT_DATAGRAMS) return;
    const send = (reply: Buffer): void => void (isOpen && udp.send(reply, from.port, from.address));
    const reply = respond(message, from.address, 'udp');
    if (reply instanceof Promise) void reply.then(send);
    else if (reply !== undefined) send(reply);
  });
  const listening = once(udp, 'listening');
  udp.bind(port, address);
  await listening.catch((error: unknown) => {
    udp.close();
    throw error;
  });
  udp.on('error', () => undefined);
  return () => {
    isOpen = false;
    return once(udp.close(), 'close');
  };
}

/** Each message comes after two bytes of length. No more is read while a reply waits to be taken. */
async function converse(socket: Socket, respond: Respond, clock: Clock): Promise<void> {
  const awaitQuery = (): (() => void) => clock.after(TCP_IDLE_MS, () => socket.destroy());
  let cancelTimer = awaitQuery();
  let unread = Buffer.alloc(0);
  try {
    for await (const chunk of socket) {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= 2) {
        const end = 2 + unread.readUInt16BE(0);
        if (end > 2 + LARGEST_QUERY_BYTES) return;
        if (end > unread.length) break;
        const reply = await respond(unread.subarray(2, end), socket.remoteAddress ?? '', 'tcp');
        if (reply === undefined) return;
        unread = unread.subarray(end);
        const length = Buffer.from([reply.length >> 8, reply.length & 0xff]);
        await new Promise((written) => socket.write(Buffer.concat([length, reply]), written));
        cancelTimer();
        cancelTimer = awaitQuery();
        // A long run of queries on one connection must not keep heartbeats waiting.
        if (unread.length > 0) await new Promise(setImmediate);
      }
    }
  } catch {
    // The asker has gone.
  } finally {
    cancelTimer();
    socket.destroy();
  }
}
