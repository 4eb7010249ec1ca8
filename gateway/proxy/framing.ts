import type { IncomingMessage } from 'node:http';
import { HttpError } from '../http/errors.js';

/**
 * Why a request that Node's parser let through cannot be served. A proxy in front may have read it
 * otherwise, so nothing that follows it on its connection can be trusted (RFC 9112, 3.2 and 6.1).
 */
export function framingFault(message: IncomingMessage): HttpError | undefined {
  if (message.httpVersionMajor > 1) return new HttpError(505, 'The request line must name HTTP/1.1 or 1.0.');
  if (hostCount(message.rawHeaders) > 1) return new HttpError(400, 'There is more than one Host header.');
  const coding = message.headers['transfer-encoding'];
  if (coding === undefined) return undefined;
  if (message.httpVersion !== '1.1') return new HttpError(400, 'Transfer-Encoding needs HTTP/1.1.');
  // The header is not forwarded, so the target could not tell that the body is still encoded.
  return coding.toLowerCase() === 'chunked'
    ? undefined
    : new HttpError(501, 'No transfer coding but chunked is supported.');
}

function hostCount(rawHeaders: readonly string[]): number {
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at];
    if (name?.length === 4 && name.toLowerCase() === 'host') count++;
  }
  return count;
}
