import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Clock } from '../../../core/clock.js';
import { codeOf } from '../../../core/errors.js';
import { errorBody } from '../../http/errors.js';
import { currentAnswer, cut } from '../sockets.js';
import { endAfter, lastOwed } from './pipeline.js';

export const HEADERS_TIMED_OUT = Object.assign(new Error('Request timeout'), {
  code: 'ERR_HTTP_REQUEST_TIMEOUT',
});

const PARSER_REFUSALS = new Map<string | undefined, [status: number, message: string]>([
  ['HPE_HEADER_OVERFLOW', [431, 'The request line and headers are too large.']],
  [HEADERS_TIMED_OUT.code, [408, 'The request headers did not arrive in time.']],
]);

/** Answers what Node's parser gave up on, after the requests before it, and closes the connection. */
export function refuseUnreadable(error: Error, socket: Socket, clock: Clock): void {
  const refuse = (): void => {
    if (!socket.writable) return;
    const [status, message] = PARSER_REFUSALS.get(codeOf(error)) ?? [400, 'The request is not valid HTTP.'];
    const body = JSON.stringify(errorBody(clock, status, message, null, randomUUID()));
    const head = `content-type: application/json; charset=utf-8\r\ncontent-length: ${body.length}\r\nconnection: close`;
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${head}\r\n\r\n${body}`);
    socket.destroySoon();
  };
  const owed = lastOwed(socket);
  // A caller that has closed its side has hung up, whatever it is owed.
  if (!socket.writable || codeOf(error) === 'ECONNRESET' || (owed && socket.readableEnded)) cut(socket);
  else if (owed !== undefined) endAfter(socket, owed, refuse);
  else if (currentAnswer(socket)?.headersSent) cut(socket);
  else refuse();
}
