import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { type TLSSocket, Server as TlsServer } from 'node:tls';

export const ALPN_PROTOCOLS = ['h2', 'http/1.1'];
/** How HTTP/2's preface starts. The method is reserved, so no HTTP/1.1 request starts so. */
const PREFACE_START = [...Buffer.from('PRI * HTTP/2.0')];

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
  let timer: NodeJS.Timeout | undefined = setTimeout(() => {
    socket.off('data', onData);
    choices.onSilence(socket);
  }, choices.headersTimeoutMs).unref();
  // It stays on the socket, as taking listeners off is a good part of what a short connection costs here.
  const onGone = (): void => {
    if (timer === undefined) return;
    clearTimeout(timer);
    socket.destroy();
  };
  const onData = (chunk: Buffer): void => {
    const bytes = seen === undefined ? chunk : Buffer.concat([seen, chunk]);
    const mayBeHttp2 = PREFACE_START.every((byte, at) => (bytes[at] ?? byte) === byte);
    seen = mayBeHttp2 && bytes.length < PREFACE_START.length ? bytes : undefined;
    if (seen !== undefined) return;
    clearTimeout(timer);
    timer = undefined;
    if (mayBeHttp2) {
      socket.off('data', onData).pause().unshift(bytes);
      choices.onHttp2(socket);
      return;
    }
    // Leaves a read pending, as on a new socket. Otherwise the stream would start one, and undo the parser's pause.
    socket.read(0);
    asHttp1(socket);
    socket.off('data', onData).emit('data', bytes);
  };
  socket.on('data', onData).on('error', onGone).on('end', onGone).on('close', onGone);
}
