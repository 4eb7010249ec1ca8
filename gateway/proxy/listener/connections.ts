import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { closePassesForEnd, cut } from '../sockets.js';

/** The open connections of a listener, up to a limit. */
export class Connections {
  limit = Number.POSITIVE_INFINITY;
  refused = 0;
  /** As accepted, so also those still in their TLS handshake. */
  readonly accepted = new Set<Socket>();
  /** Those that carry requests. */
  readonly ready: Set<Socket>;

  // Node's own `maxConnections` would have the primary offer a connection to full workers without end.
  constructor(server: Server, onRefused: () => void) {
    server.on('connection', (socket: Socket) => {
      if (this.accepted.size < this.limit) return keepWhileOpen(this.accepted, socket);
      this.refused++;
      socket.destroy();
      onRefused();
    });
    const secure = server instanceof TlsServer;
    this.ready = secure ? new Set() : this.accepted;
    server.on(secure ? 'secureConnection' : 'connection', (socket: Socket) => {
      if (secure) keepWhileOpen(this.ready, socket);
      // Node answers a caller's half-close with a plain close, even within a body.
      socket.prependListener('end', () => closePassesForEnd(socket) && cut(socket));
    });
  }
}

function keepWhileOpen(sockets: Set<Socket>, socket: Socket): void {
  sockets.add(socket);
  socket.once('close', () => sockets.delete(socket));
}
