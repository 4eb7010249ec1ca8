import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { Http2Caller } from '../http2/caller.js';
import type { Output } from '../output.js';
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
  /** Those of them that speak HTTP/2. */
  readonly http2 = new Map<Socket, Http2Caller>();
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

  addHttp2(socket: Socket, caller: Http2Caller): void {
    this.http2.set(socket, caller);
    socket.once('close', () => this.http2.delete(socket));
  }

  /** The answers that a connection is giving, or has yet to give. */
  answersOn(socket: Socket): Output[] {
    const answers = this.http2.get(socket)?.answers ?? [currentAnswer(socket)];
    return [...answers].filter((answer) => answer !== undefined);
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
      if (this.answersOn(socket).length === 0) {
        socket.destroy();
        return;
      }
      this.open.add(socket);
    }
  }
}
