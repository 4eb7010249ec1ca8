import type { IncomingMessage } from 'node:http';
import type { AttemptObserver } from '../../client/transport/request.js';
import type { FilterContext } from '../filters/filter.js';

/** One request, as metrics, traces and the access log see it.  */
export interface ObservedRequest extends FilterContext {
  readonly raw: IncomingMessage;
  /** On the monotonic clock. */
  readonly startMs: number;
  /** The answer's status or, where that is a gRPC call's 200, the one that its gRPC status stands for. */
  readonly countedStatus: number;
  /** The `message` of the gateway's own error body, if that was the answer. */
  readonly refusal: string | undefined;
  /** Whether an `error` filter, such as a fallback, answered in place of a failure. */
  readonly recovered: boolean;
  /** Set it in `onStart` to hear of each attempt of the request's call. */
  observer: AttemptObserver | undefined;
}

/** Told of every request, also those that match no route and so run no filter. */
export interface RequestObserver {
  /** After routing, before the first filter. */
  onStart?(request: ObservedRequest): void;
  /** `response.status` is 0 if the caller hung up before there was an answer. */
  onEnd(request: ObservedRequest): void;
}

export interface ListenerStats {
  readonly connections: number;
  readonly refusedConnections: number;
  readonly shedRequests: number;
}
