import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { currentAnswer } from '../sockets.js';

/** Clients that pipeline keep 10 or 16 requests ahead. Each that waits holds its headers in memory. */
export const MOST_WAITING = 32;

const waitingOn = new WeakMap<Socket, ServerResponse[]>();
const ending = new WeakSet<Socket>();

/** Holds back a pipelined request until those before it are answered, so a connection has one at work. */
export function awaitTurn(socket: Socket, output: ServerResponse, serve: () => void): void {
  const waiting = waitingOn.get(socket) ?? [];
  waitingOn.set(socket, waiting);
  waiting.push(output);
  output.once('socket', () => {
    waiting.shift();
    process.nextTick(() => socket.writable && serve());
  });
}

export function pipelineIsFull(socket: Socket): boolean {
  return waitingOn.get(socket)?.length === MOST_WAITING;
}

/** The last answer that the connection owes to a request that has arrived whole. */
export function lastOwed(socket: Socket): ServerResponse | undefined {
  return [currentAnswer(socket), ...(waitingOn.get(socket) ?? [])].findLast((output) => output?.req.complete);
}

/** Runs `end` once `last` has been sent. Only the first call for a connection counts. */
export function endAfter(socket: Socket, last: ServerResponse, end: () => void): void {
  if (!ending.has(socket)) last.once('finish', end);
  ending.add(socket);
}
