import { type IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { Http2Message } from './http2/message.js';

/** The response that is using a connection. Node offers no public way to ask. */
export function currentAnswer(socket: Socket): ServerResponse | undefined {
  return '_httpMessage' in socket && socket._httpMessage instanceof ServerResponse
    ? socket._httpMessage
    : undefined;
}

/** Whether a plain close would now pass for the end of the body, as HTTP/1.0 has no chunks. */
export function closePassesForEnd(socket: Socket): boolean {
  const output = currentAnswer(socket);
  return output?.headersSent === true && output.req.httpVersion !== '1.1' && !output.writableFinished;
}

/** Ends a connection in such a way that the caller cannot take part of an answer for the whole. */
export function cut(socket: Socket): void {
  if (!socket.destroyed && !socket.writableEnded && closePassesForEnd(socket))
    tcpOf(socket).resetAndDestroy();
  socket.destroy();
}

/** The same for one request, which over HTTP/2 spares the others on its connection. */
export function cutAnswerTo(message: IncomingMessage): void {
  if (message instanceof Http2Message) message.cut();
  else cut(message.socket);
}

/** The socket under a TLS one, or else the socket itself. */
export function tcpOf(socket: Socket): Socket {
  return '_parent' in socket && socket._parent instanceof Socket ? socket._parent : socket;
}
