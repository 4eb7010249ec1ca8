import { withoutQuery } from './text.js';

/** How the registry probes an instance. It has exactly one of `http`, `tcp` and `grpc`. */
export interface Check {
  /** The path to GET. */
  readonly http?: string | undefined;
  readonly tcp?: true | undefined;
  /** The name to ask gRPC's health service about. An empty one means the whole server. */
  readonly grpc?: string | undefined;
  readonly intervalMs: number;
  readonly timeoutMs: number;
  /** How many failures in a row make the instance DOWN. */
  readonly failures: number;
}

export const SHORTEST_CHECK_INTERVAL_MS = 100;
/** A first failure is followed up this soon, so that a long interval is not waited out twice. */
export const CONFIRM_AFTER_MS = 1_000;

/** From an answer, time enough for the failures that make an instance DOWN, and for one probe more. */
export function longestSilenceMs({ intervalMs, timeoutMs, failures }: Check): number {
  return intervalMs + (failures + 1) * Math.max(timeoutMs, CONFIRM_AFTER_MS);
}

/** Such as `GET /ready`. A query is left out, since it may hold a key. */
export function checkName({ http, grpc }: Pick<Check, 'http' | 'grpc'>): string {
  if (http !== undefined) return `GET ${withoutQuery(http)}`;
  return grpc === undefined ? 'TCP connect' : `gRPC health${grpc && ` of ${grpc}`}`;
}
