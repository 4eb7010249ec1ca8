// What gRPC puts on top of HTTP/2: a content type, a status in the trailers, and a timeout.

/** By code. */
const STATUS_NAMES = [
  'OK',
  'CANCELLED',
  'UNKNOWN',
  'INVALID_ARGUMENT',
  'DEADLINE_EXCEEDED',
  'NOT_FOUND',
  'ALREADY_EXISTS',
  'PERMISSION_DENIED',
  'RESOURCE_EXHAUSTED',
  'FAILED_PRECONDITION',
  'ABORTED',
  'OUT_OF_RANGE',
  'UNIMPLEMENTED',
  'INTERNAL',
  'UNAVAILABLE',
  'DATA_LOSS',
  'UNAUTHENTICATED',
] as const;

export type GrpcStatus = (typeof STATUS_NAMES)[number];

/** Reads `grpc-status`. As in gRPC's own clients, whatever is not a known code is UNKNOWN. */
export function parseGrpcStatus(value: unknown): GrpcStatus {
  return (typeof value === 'string' && /^\d{1,2}$/.test(value) && STATUS_NAMES[Number(value)]) || 'UNKNOWN';
}
