// How a gRPC call differs on its way: in its protocol, its time limits and its status.
import type { Cancel, Clock } from '../../core/clock.js';
import { GRPC_STATUS_HEADER, httpStatusOf, parseGrpcStatus } from '../../core/grpc.js';
import { TimeoutError } from '../transport/errors.js';
import type { CallRequest } from '../transport/request.js';
import type { Attempt } from './attempt.js';
import type { GrpcMethods } from './grpc-methods.js';
import { GIVING_UP_EARLY_MS } from './time-limit.js';

/** Clients round the deadline that they state upwards, and their own timers start before ours. */
const LATE_SHARE = 0.9;

interface GrpcOwner {
  fail(error: Error, result: 'none'): void;
}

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
  readonly #request: CallRequest;
  readonly #owner: GrpcOwner;
  readonly #dueAtMs: number;
  /** From then on, a caller who leaves has as good as waited to the end. */
  readonly #lateAtMs: number;
  readonly #cancelTimer: Cancel | undefined;

  constructor(request: CallRequest, idleMs: number, clock: Clock, nowMs: number, owner: GrpcOwner) {
    const { timeoutMs, callerTimeoutMs = Number.POSITIVE_INFINITY } = request;
    this.mayBeQuiet = timeoutMs === undefined;
    this.#request = request;
    this.#owner = owner;
    this.#dueAtMs = nowMs + callerTimeoutMs;
    this.#lateAtMs = nowMs + Math.min(callerTimeoutMs, idleMs) * LATE_SHARE;
    if (Number.isFinite(callerTimeoutMs))
      this.#cancelTimer = clock.after(callerTimeoutMs, () => this.expire());
  }

  remainingMs(nowMs: number): number {
    return this.#dueAtMs - nowMs;
  }

  /** The server has a timer for the deadline too. When that is first, it sends a status or resets the stream. */
  isDue(nowMs: number): boolean {
    return this.remainingMs(nowMs) < GIVING_UP_EARLY_MS;
  }

  expire(): void {
    const { service, callerTimeoutMs = 0 } = this.#request;
    this.#owner.fail(new TimeoutError(service, 'timeout', Math.max(callerTimeoutMs, 0)), 'none');
  }

  /** Whether the call's time ran out on an attempt that had had far longer than its method takes. */
  hungOn({ settledAtMs, latencyMs }: Attempt, methods: GrpcMethods): boolean {
    const ranOut = settledAtMs >= this.#lateAtMs || this.isDue(settledAtMs);
    return ranOut && methods.isOverdue(this.#request.path, latencyMs);
  }

  stop(): void {
    this.#cancelTimer?.();
  }
}
