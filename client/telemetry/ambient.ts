import { AsyncLocalStorage } from 'node:async_hooks';
import type { RequestTrace } from './request-trace.js';

/** What the request being handled passes on to the calls made for it. */
export interface Ambient {
  readonly requestId: string;
  /**
   * Lower-case names and their values: the request id and chosen headers. A call adds
   * each one that it does not set itself.
   */
  readonly headers: ReadonlyMap<string, string>;
  /** What is left of the caller's deadline: zero or less once it has passed, undefined with none. */
  remainingMs(): number | undefined;
  /** The parent of outgoing calls' spans, or with tracing off the trace headers to pass on. */
  readonly trace?: RequestTrace | undefined;
}

/** Set while a request is served, and read by `createClient`'s calls. It costs nothing until first set. */
export const ambient = new AsyncLocalStorage<Ambient>();
