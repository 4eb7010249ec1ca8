import type { IncomingMessage, ServerResponse } from 'node:http';

/** HAProxy's check asks with OPTIONS unless told otherwise. */
const METHODS = ['GET', 'HEAD', 'OPTIONS'];

/** Anyone may ask, so the answer holds the status and nothing else. */
export function answerProbe({ method = '' }: IncomingMessage, output: ServerResponse, ready: boolean): void {
  if (!ready) output.shouldKeepAlive = false;
  if (!METHODS.includes(method)) {
    output.writeHead(405, { allow: METHODS.join(', '), 'content-length': 0 }).end();
    return;
  }
  const body = JSON.stringify({ status: ready ? 'UP' : 'OUT_OF_SERVICE' });
  output.writeHead(ready ? 200 : 503, {
    'content-type': 'application/json; charset=utf-8',
    'content-length': body.length,
    'cache-control': 'no-store',
  });
  output.end(body);
}
