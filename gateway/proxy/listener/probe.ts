import type { IncomingMessage } from 'node:http';
import type { Output } from '../output.js';

/** HAProxy's check asks with OPTIONS unless told otherwise. */
const METHODS = ['GET', 'HEAD', 'OPTIONS'];

/** Anyone may ask, so the answer holds the status and nothing else. */
export function answerProbe({ method = '' }: IncomingMessage, output: Output, ready: boolean): void {
  if (!ready) output.shouldKeepAlive = false;
  if (!METHODS.includes(method)) {
    output.writeHead(405, undefined, ['allow', METHODS.join(', '), 'content-length', '0']);
    output.end();
    return;
  }
  const body = Buffer.from(JSON.stringify({ status: ready ? 'UP' : 'OUT_OF_SERVICE' }));
  output.writeHead(ready ? 200 : 503, undefined, [
    ...['content-type', 'application/json; charset=utf-8'],
    ...['content-length', String(body.length)],
    ...['cache-control', 'no-store'],
  ]);
  output.end(body);
}
