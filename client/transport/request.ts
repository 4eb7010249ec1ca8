import type { Duplex, Readable } from 'node:stream';
import type { Instance } from '../../core/instance.js';
import type { BreakerChanges, RetryChanges } from '../../core/settings/schema/services.js';

/** Tells the upstream how many whole milliseconds its caller will still wait. */
export const DEADLINE_HEADER = 'x-waypost-timeout-ms';

/** Reads that header's value. Anything but a whole number is ignored. */
export function parseDeadlineHeader(value: unknown): number | undefined {
  return typeof value === 'string' && /^\d{1,9}$/.test(value) ? Number(value) : undefined;
}

/** One call to a service. Build it with the same keys every time: this is the hot path. */
export interface CallRequest {
  /** Lower case. With `origin`, only the name used for settings, messages and metrics. */
  readonly service: string;
  /** A fixed `http(s)://host[:port]` to call instead of the service's instances. */
  readonly origin?: string | undefined;
  /** Upper case. */
  readonly method: string;
  /** With the query, exactly as it goes on the wire. */
  readonly path: string;
  /**
   * `[name, value, ...]`, without hop-by-hop headers, `expect` or the deadline header. Without `host`, the
   * instance's address is sent. Not copied: each attempt appends its own headers, then takes them off again.
   */
  readonly headers: string[];
  /** A stream is never destroyed. What is left of it when the call ends is read and discarded. */
  readonly body: Buffer | Readable | null;
  /** The protocol to ask for, such as `websocket`. */
  readonly upgrade?: string | undefined;
  /** A gRPC call: it goes by HTTP/2, `grpc-status` judges it, and `callerTimeoutMs` bounds all of it. */
  readonly grpc?: boolean | undefined;
  /** Replaces the service's `timeout`. */
  readonly timeoutMs?: number | undefined;
  /** How much of that timeout was used up before the call. */
  readonly spentMs?: number | undefined;
  /** How long the original caller will wait. It only shortens the call, and the service is not blamed. */
  readonly callerTimeoutMs?: number | undefined;
  /** The key for the `consistent-hash` rule. */
  readonly hashKey?: string | undefined;
  /** The instance to call while it is usable, by its `stickyTagOf`. */
  readonly stickyTag?: string | undefined;
  /** The instance to call while it is usable, by its id. */
  readonly instanceId?: string | undefined;
  /** Only instances with this metadata, on top of the service's own `metadata`. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  /** Instances with this metadata, while a healthy one has it. */
  readonly preferMetadata?: Readonly<Record<string, string>> | undefined;
  /** No instance that matches one of these, while a healthy one is left without them. */
  readonly avoidMetadata?: readonly Readonly<Record<string, string>>[] | undefined;
  /** True: safe to repeat, whatever the method. False: never repeated once it has been sent. */
  readonly retry?: boolean | undefined;
  /** Where the retries of this call differ from the service's. */
  readonly ownRetry?: RetryChanges | undefined;
  /** Counts the call towards a breaker of this route's own, in place of the service's. */
  readonly ownBreaker?: { readonly route: string; readonly changes: BreakerChanges } | undefined;
  /** Stands for the connection that the request came on. An upstream connection that it signs in stays its own. */
  readonly callerConnection?: object | undefined;
  readonly observer?: AttemptObserver | undefined;
}

/**
 * Receives `onResponse`, any `onData`, then `onEnd`; or `onUpgrade` alone. `onError` takes the place of
 * whatever is still to come, also after `abort`, and may run before `call` returns.
 */
export interface CallHandler {
  /** `headers` is `[name, value, ...]` as received; read them as latin1. False pauses until `resume`. */
  onResponse(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean;
  /** False pauses until `resume`. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Buffer[]): void;
  /** The socket is now the handler's. A refused upgrade arrives as an ordinary response. */
  onUpgrade?(status: number, headers: Buffer[], socket: Duplex): void;
  /** A CallError, the reason given to `abort`, or what one of the methods above threw. */
  onError(error: Error): void;
}

export interface CallControl {
  /**
   * Ends the call and its upstream request, and is harmless after the end. The service is blamed only if a time
   * limit of this program's own has run out.
   */
  abort(reason?: Error, timedOut?: boolean): void;
}

/** One request to one instance. Both methods of an observer get the same object. */
export interface AttemptInfo {
  /** From 1. */
  readonly number: number;
  readonly instance: Instance;
  /** On the clock's monotonic scale. */
  readonly startedAtMs: number;
}

/** Follows a call's attempts, for traces and access logs. With hedging, two may overlap. */
export interface AttemptObserver {
  /** May push `name, value` onto `headers`, for this attempt alone. */
  onAttemptStart(attempt: AttemptInfo, headers: string[]): void;
  /** Follows each start at once, when undici has been handed the request. */
  onAttemptDispatched?(): void;
  /** The headers of a `103 Early Hints`, as for `onResponse`. */
  onEarlyHints?(headers: Buffer[]): void;
  /** Once for each start: when the response headers arrive, or with `status` 0 and the error. */
  onAttemptEnd(attempt: AttemptInfo, durationMs: number, status: number, error: Error | undefined): void;
}
