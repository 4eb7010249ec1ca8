import type { Server } from 'node:http';
import { Server as TcpServer } from 'node:net';
import { type Clock, every } from '../../../core/clock.js';
import { cut } from '../sockets.js';
import type { EndlessStreams } from '../streams.js';
import type { Connections } from './connections.js';

const SWEEP_INTERVAL_MS = 25;
/** A new connection's request may be on its way, and no caller expects to have to send that one again. */
const FIRST_BYTE_MS = 500;

interface Draining {
  readonly server: Server;
  readonly connections: Connections;
  readonly streams: EndlessStreams;
  readonly clock: Clock;
}

/** Stops accepting, lets running requests finish, and cuts those that outlast the timeout. */
export async function drain(parts: Draining, timeoutMs: number): Promise<void> {
  const { server, connections, streams, clock } = parts;
  const startMs = clock.nowMs();
  const stopSweeping = every(clock, SWEEP_INTERVAL_MS, () => {
    sweep(parts);
    if (clock.nowMs() - startMs < FIRST_BYTE_MS) return;
    for (const socket of connections.open) if (socket.bytesRead === 0) socket.destroy();
  });
  const cancelCut = clock.after(timeoutMs, () => {
    streams.end('events');
    for (const socket of connections.open) cut(socket);
  });
  // The HTTP server's own `close` would stop timing headers, and close idle connections at a bad moment.
  const closed = new Promise((resolve) => TcpServer.prototype.close.call(server, resolve));
  sweep(parts);
  await closed;
  server.close();
  stopSweeping();
  cancelCut();
}

function sweep({ server, connections, streams }: Draining): void {
  const answers = [...connections.open].flatMap((socket) => connections.answersOn(socket));
  for (const caller of connections.http2.values()) caller.dismiss();
  // Node takes a connection for idle while the last of its answer still waits for a slow caller.
  if (!answers.some((output) => output.writableEnded && output.req.httpVersionMajor === 1))
    server.closeIdleConnections();
  streams.end('websocket');
  // A running request may still have news for an event stream.
  if (answers.every((output) => streams.has(output))) streams.end('events');
}
