import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { closePassesForEnd, currentAnswer, cut, tcpOf } from '../sockets.js';
import { descriptorLimit } from './descriptors.js';

/** The rest of the descriptors is left for calls to targets, reloads and the admin listener. */
const CALLERS_SHARE = 0.7;
/** How many connections are looked at in search of an idle one. */
const MOST_LOOKED_AT = 32;

/** The open connections of a listener, up to a limit. */
export class Connections {
  limit = Number.POSITIVE_INFINITY;
  refused = 0;
  /** The longest without a request first. A TCP socket stands here until its TLS handshake is done. */
  readonly open = new Set<Socket>();
  readonly #crowdedAt: number;

  // Node's own `maxConnections` would have the primary offer a connection to full workers without end.
  constructor(server: Server, onRefused: () => void, descriptors: number = descriptorLimit()) {
    this.#crowdedAt = descriptors * CALLERS_SHARE;
    server.on('connection', (socket: Socket) => {
      if (this.open.size >= this.limit) {
        this.refused++;
        socket.destroy();
        onRefused();
        return;
      }
      if (this.open.size >= this.#crowdedAt) this.#closeAnIdleOne();
      this.#keep(socket);
    });
    if (!(server instanceof TlsServer)) return;
    server.on('secureConnection', (socket: Socket) => {
      this.open.delete(tcpOf(socket));
      this.#keep(socket);
    });
  }

  onRequest(socket: Socket): void {
    // The order matters only near the limit, and this is the path of every request.
    if (2 * this.open.size >= this.#crowdedAt && this.open.delete(socket)) this.open.add(socket);
  }

  #keep(socket: Socket): void {
    this.open.add(socket);
    socket.once('close', () => this.open.delete(socket));
    // Node answers a caller's half-close with a plain close, even within a body.
    socket.prependListener('end', () => closePassesForEnd(socket) && cut(socket));
  }

  #closeAnIdleOne(): void {
    let lookedAt = 0;
    for (const socket of this.open) {
      if (++lookedAt > MOST_LOOKED_AT) return;
      this.open.delete(socket);
      if (currentAnswer(socket) === undefined) {
        socket.destroy();
        return;
      }
      this.open.add(socket);
    }
  }
}
