// What gRPC puts on top of HTTP/2: a content type, a status in the trailers, and a timeout.

export const GRPC_STATUS_HEADER = 'grpc-status';
export const GRPC_TIMEOUT_HEADER = 'grpc-timeout';

/** In the order of their codes, each with the HTTP status that means the same (as in google.rpc.Code). */
const STATUSES = [
  ['OK', 200],
  ['CANCELLED', 499],
  ['UNKNOWN', 500],
  ['INVALID_ARGUMENT', 400],
  ['DEADLINE_EXCEEDED', 504],
  ['NOT_FOUND', 404],
  ['ALREADY_EXISTS', 409],
  ['PERMISSION_DENIED', 403],
  ['RESOURCE_EXHAUSTED', 429],
  ['FAILED_PRECONDITION', 400],
  ['ABORTED', 409],
  ['OUT_OF_RANGE', 400],
  ['UNIMPLEMENTED', 501],
  ['INTERNAL', 500],
  ['UNAVAILABLE', 503],
  ['DATA_LOSS', 500],
  ['UNAUTHENTICATED', 401],
] as const;

export type GrpcStatus = (typeof STATUSES)[number][0];

const BY_CODE = new Map<unknown, GrpcStatus>(STATUSES.map(([name], code) => [String(code), name]));
const HTTP_STATUSES = new Map<GrpcStatus, number>(STATUSES);
const UNIT_MS: Readonly<Record<string, number>> = {
  H: 3_600_000,
  M: 60_000,
  S: 1000,
  m: 1,
  u: 1e-3,
  n: 1e-6,
};
/** The header has room for eight digits. */
const MOST_UNITS = 99_999_999;

/** Not gRPC-Web, which is ordinary HTTP to a proxy. */
export function isGrpcType(contentType: unknown): boolean {
  return typeof contentType === 'string' && /^application\/grpc(?:$|[+;])/i.test(contentType);
}

/** Reads `grpc-status`. As in gRPC's own clients, whatever is not a known code is UNKNOWN. */
export function parseGrpcStatus(value: unknown): GrpcStatus {
  return BY_CODE.get(value) ?? 'UNKNOWN';
}

export function grpcCodeOf(status: GrpcStatus): number {
  return STATUSES.findIndex(([name]) => name === status);
}

/** What a call that ends so counts as, wherever HTTP statuses are judged or counted. */
export function httpStatusOf(status: GrpcStatus): number {
  return HTTP_STATUSES.get(status) ?? 500;
}

/** Reads `grpc-timeout` as milliseconds. Anything malformed is ignored. */
export function parseGrpcTimeout(value: unknown): number | undefined {
  const [, amount, unit = ''] = (typeof value === 'string' && /^(\d{1,18})([HMSmun])$/.exec(value)) || [];
  const unitMs = UNIT_MS[unit];
  return unitMs === undefined ? undefined : Number(amount) * unitMs;
}

export function formatGrpcTimeout(ms: number): string {
  const unit = ['m', 'S', 'M'].find((each) => ms / (UNIT_MS[each] ?? 1) <= MOST_UNITS) ?? 'H';
  return `${Math.min(Math.max(Math.floor(ms / (UNIT_MS[unit] ?? 1)), 1), MOST_UNITS)}${unit}`;
}
