// The gRPC status of an answer, whether it states one or not.
import { headerValue } from '../../client/transport/headers.js';
import { GRPC_STATUS_HEADER, type GrpcStatus, parseGrpcStatus } from '../../core/grpc.js';

const BY_HTTP_STATUS = new Map<number, GrpcStatus>([
  [400, 'INVALID_ARGUMENT'],
  [401, 'UNAUTHENTICATED'],
  [403, 'PERMISSION_DENIED'],
  [404, 'UNIMPLEMENTED'],
  [405, 'UNIMPLEMENTED'],
  [408, 'DEADLINE_EXCEEDED'],
  [413, 'RESOURCE_EXHAUSTED'],
  [429, 'RESOURCE_EXHAUSTED'],
  [431, 'RESOURCE_EXHAUSTED'],
  [500, 'INTERNAL'],
  [501, 'UNIMPLEMENTED'],
  [502, 'UNAVAILABLE'],
  [503, 'UNAVAILABLE'],
  [504, 'DEADLINE_EXCEEDED'],
]);

export function grpcStatusFor(httpStatus: number): GrpcStatus {
  return BY_HTTP_STATUS.get(httpStatus) ?? 'UNKNOWN';
}

export function grpcStatusIn(headers: readonly string[]): GrpcStatus | undefined {
  const stated = headerValue(headers, GRPC_STATUS_HEADER);
  return stated === undefined ? undefined : parseGrpcStatus(stated);
}

/** How a call ended whose answer is whole, as its caller would be told. */
export function grpcStatusOf(status: number, headers: readonly string[], trailers: Buffer[]): GrpcStatus {
  const stated = grpcStatusIn(headers) ?? grpcStatusIn(trailers.map((part) => part.toString('latin1')));
  return stated ?? grpcStatusFor(status);
}
