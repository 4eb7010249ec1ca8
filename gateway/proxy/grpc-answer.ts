// Whatever a gRPC caller is told, it is told in gRPC's terms.
import { GRPC_STATUS_HEADER, grpcCodeOf, isGrpcType } from '../../core/grpc.js';
import { isForCaller, statusOf } from '../http/errors.js';
import type { Exchange } from './exchange.js';
import { grpcStatusFor, grpcStatusIn } from './grpc-status.js';

const MESSAGE_HEADER = 'grpc-message';
/** In characters. Clients allow 8 kB for all trailers, and a character may take 9 bytes. */
const LONGEST_MESSAGE = 512;

/** Turns an answer that is not gRPC, such as a refusal, into a status with no messages. Its other headers stay. */
export function putInGrpcTerms(exchange: Exchange): void {
  const { response, refusal, error, recovered } = exchange;
  const { status, headers } = response;
  if (status !== 200 || !isGrpcType(headers.get('content-type'))) {
    response.setBody('');
    headers.set('content-type', 'application/grpc');
    // A fallback that is meant for HTTP callers would only hide the cause.
    const stated =
      recovered && error !== undefined
        ? trailersFor(error)
        : statusFields(status, refusal ?? `The answer was HTTP ${status}, and not gRPC.`);
    if (!headers.has(GRPC_STATUS_HEADER)) headers.raw.push(...stated.flat());
  }
  const { body } = response;
  // A filter has given messages, and can put their status only among the headers.
  if (Buffer.isBuffer(body) && (body.length > 0 || !headers.has(GRPC_STATUS_HEADER))) {
    const stated = [GRPC_STATUS_HEADER, headers.get(GRPC_STATUS_HEADER) ?? '0'];
    if (headers.has(MESSAGE_HEADER)) stated.push(MESSAGE_HEADER, headers.get(MESSAGE_HEADER) ?? '');
    if (headers.has(GRPC_STATUS_HEADER) || response.trailers === undefined)
      response.trailers = stated.map((text) => Buffer.from(text, 'latin1'));
    for (const name of [GRPC_STATUS_HEADER, MESSAGE_HEADER]) headers.delete(name);
  }
  exchange.grpcStatus = grpcStatusIn(headers.raw);
  // With a length, the answer would end at its last byte, before its trailers.
  response.bodyBytes = undefined;
}

/** The status for a call that fails after its answer has begun. */
export function trailersFor(error: Error): [string, string][] {
  return isForCaller(error)
    ? statusFields(statusOf(error), error.message)
    : statusFields(500, 'The gateway failed.');
}

function statusFields(httpStatus: number, message: string): [string, string][] {
  const encoded = Buffer.from(message.slice(0, LONGEST_MESSAGE))
    .toString('latin1')
    .replace(/[^ -$&-~]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`);
  return [
    [GRPC_STATUS_HEADER, String(grpcCodeOf(grpcStatusFor(httpStatus)))],
    [MESSAGE_HEADER, encoded],
  ];
}
