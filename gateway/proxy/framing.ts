import { type IncomingMessage, METHODS } from 'node:http';
import { sizeOfFields } from '../../client/transport/http2/fields.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { HttpError } from '../http/errors.js';
import { Http2Message } from './http2/message.js';

/**
 * Why a request that Node's parser let through cannot be served. A proxy in front may have read it
 * otherwise, so nothing that follows it on its connection can be trusted (RFC 9112, 3.2 and 6.1).
 */
export function framingFault(message: IncomingMessage, { limits }: GatewaySettings): HttpError | undefined {
  if (message.httpVersionMajor > 1) {
    if (message instanceof Http2Message) return http2Fault(message, limits.headerSize);
    return new HttpError(505, 'The request line must name HTTP/1.1 or 1.0.');
  }
  if (hostCount(message.rawHeaders) > 1) return new HttpError(400, 'There is more than one Host header.');
  const coding = message.headers['transfer-encoding'];
  if (coding === undefined) return undefined;
  if (message.httpVersion !== '1.1') return new HttpError(400, 'Transfer-Encoding needs HTTP/1.1.');
  // The header is not forwarded, so the target could not tell that the body is still encoded.
  return coding.toLowerCase() === 'chunked'
    ? undefined
    : new HttpError(501, 'No transfer coding but chunked is supported.');
}

/** What the parser of HTTP/1.1 would have refused. A target could take `get` for GET, which no guard would. */
function http2Fault(
  { method = '', url = '', rawHeaders }: Http2Message,
  headerBytes: number,
): HttpError | undefined {
  if (url.length + sizeOfFields(rawHeaders) > headerBytes)
    return new HttpError(431, 'The request line and headers are too large.');
  if (!METHODS.includes(method)) return new HttpError(400, 'The request is not valid HTTP.');
  return hostCount(rawHeaders) > 1
    ? new HttpError(400, 'The Host header contradicts :authority.')
    : undefined;
}

function hostCount(rawHeaders: readonly string[]): number {
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at];
    if (name?.length === 4 && name.toLowerCase() === 'host') count++;
  }
  return count;
}
