import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { type TLSSocket, Server as TlsServer } from 'node:tls';

export const ALPN_PROTOCOLS = ['h2', 'http/1.1'];
/** How HTTP/2's preface starts. The method is reserved, so no HTTP/1.1 request starts so. */
const PREFACE_START = Buffer.from('PRI * HTTP/2.0');

interface Choices {
  readonly headersTimeoutMs: number;
  onHttp2(socket: Socket): void;
  /** It has not said enough in time to tell which it speaks. */
  onSilence(socket: Socket): void;
}

/**
 * Puts a choice of protocol in front of Node's own handling of a connection. Call it before adding any listener
 * for connections. Node's parser takes an HTTP/1.1 socket over natively, as if nobody had looked.
 */
export function divertHttp2(server: Server, choices: Choices): void {
  const event = server instanceof TlsServer ? 'secureConnection' : 'connection';
  const own = server.listeners(event);
  const asHttp1 = (socket: Socket): void => {
    for (const listener of own) listener.call(server, socket);
  };
  server.removeAllListeners(event);
  if (event === 'connection') server.on(event, (socket: Socket) => sniff(socket, asHttp1, choices));
  else
    server.on(event, (socket: TLSSocket) =>
      (socket.alpnProtocol === 'h2' ? choices.onHttp2 : asHttp1)(socket),
    );
}

function sniff(socket: Socket, asHttp1: (socket: Socket) => void, choices: Choices): void {
  let seen: Buffer | undefined;
  const drop = (): void => void socket.destroy();
  const timer = setTimeout(() => {
    socket.off('data', onData);
    choices.onSilence(socket);
  }, choices.headersTimeoutMs);
  const stopTimer = (): void => clearTimeout(timer);
  const onData = (chunk: Buffer): void => {
    seen = seen === undefined ? chunk : Buffer.concat([seen, chunk]);
    const length = Math.min(seen.length, PREFACE_START.length);
    const mayBeHttp2 = PREFACE_START.compare(seen, 0, length, 0, length) === 0;
    if (mayBeHttp2 && length < PREFACE_START.length) return;
    stopTimer();
    socket.off('data', onData).off('error', drop).off('end', drop).off('close', stopTimer);
    if (mayBeHttp2) {
      socket.pause().unshift(seen);
      choices.onHttp2(socket);
    } else {
      // Leaves a read pending, as on a new socket. Otherwise the stream would start one, and undo the parser's pause.
      socket.read(0);
      asHttp1(socket);
      socket.emit('data', seen);
    }
  };
  socket.on('data', onData).on('error', drop).on('end', drop).on('close', stopTimer);
}
