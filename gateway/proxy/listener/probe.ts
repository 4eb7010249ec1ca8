import type { IncomingMessage } from 'node:http';
import type { Output } from '../output.js';

/** HAProxy's check asks with OPTIONS unless told otherwise. */
const METHODS = ['GET', 'HEAD', 'OPTIONS'];
const ASKS_FOR_DISCOVERY = /[?&]discovery(?:[=&]|$)/;

interface Readiness {
  readonly ready: boolean;
  /** It finds services through a registry, and has never had their list. */
  readonly awaitsList: boolean;
}

/** Anyone may ask, so the answer holds the status and nothing else. */
export function answerProbe(
  { method = '', url = '' }: IncomingMessage,
  output: Output,
  { ready, awaitsList }: Readiness,
): void {
  if (!ready) output.shouldKeepAlive = false;
  if (!METHODS.includes(method)) {
    output.writeHead(405, undefined, ['allow', METHODS.join(', '), 'content-length', '0']);
    output.end();
    return;
  }
  const whileRunning = awaitsList && ASKS_FOR_DISCOVERY.test(url) ? 'STARTING' : 'UP';
  const status = ready ? whileRunning : 'OUT_OF_SERVICE';
  const body = Buffer.from(JSON.stringify({ status }));
  output.writeHead(status === 'UP' ? 200 : 503, undefined, [
    ...['content-type', 'application/json; charset=utf-8'],
    ...['content-length', String(body.length)],
    ...['cache-control', 'no-store'],
  ]);
  output.end(body);
}
