// How a gRPC call differs on its way: in its protocol, its time limits and its status.
import type { Cancel, Clock } from '../../core/clock.js';
import { GRPC_STATUS_HEADER, httpStatusOf, parseGrpcStatus } from '../../core/grpc.js';
import type { CallRequest } from '../transport/request.js';

/** The HTTP status that a `grpc-status` among these headers or trailers stands for. */
export function statusStatedIn(fields: readonly Buffer[]): number | undefined {
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at];
    if (name?.length === GRPC_STATUS_HEADER.length && name.toString('latin1') === GRPC_STATUS_HEADER)
      return httpStatusOf(parseGrpcStatus(fields[at + 1]?.toString('latin1')));
  }
  return undefined;
}

/** The status by which a response's head is judged. A gRPC call that fails at once says so there, under a 200. */
export function judgedStatus({ grpc }: CallRequest, status: number, headers: readonly Buffer[]): number {
  return (grpc ? statusStatedIn(headers) : undefined) ?? status;
}

/** What a gRPC call keeps beside the rest. Its caller's deadline runs through streams in both directions. */
export class GrpcCall {
  /**
   * On the wire, a stream with nothing to say yet is a slow call. So the service's `timeout` does not bound the
   * wait for headers, unless the call has a timeout of its own.
   */
  readonly mayBeQuiet: boolean;
  /** When the headers came, while the status is still to come. */
  headAtMs: number | undefined;
  readonly #dueAtMs: number;
  readonly #cancelTimer: Cancel | undefined;

  constructor({ timeoutMs, callerTimeoutMs }: CallRequest, clock: Clock, nowMs: number, onDue: () => void) {
    this.mayBeQuiet = timeoutMs === undefined;
    this.#dueAtMs = nowMs + (callerTimeoutMs ?? Number.POSITIVE_INFINITY);
    this.#cancelTimer = callerTimeoutMs === undefined ? undefined : clock.after(callerTimeoutMs, onDue);
  }

  remainingMs(nowMs: number): number {
    return this.#dueAtMs - nowMs;
  }

  stop(): void {
    this.#cancelTimer?.();
  }
}
