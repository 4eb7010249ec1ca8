import type { GrpcStatus } from '../../core/grpc.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { HeaderList, HeaderValues } from '../http/headers.js';
import type { Segments } from '../http/pattern.js';
import type { Variables } from '../http/template.js';

export const PHASES = ['pre', 'route', 'post', 'error'] as const;
export type Phase = (typeof PHASES)[number];

/**
 * One step in the handling of a request. `pre` filters run first, then `route` filters, then the call to
 * the target, then `post` filters. An answer ends the first two phases. A throw there, or a failed call,
 * runs the `error` filters and then the `post` filters; a throw in `post` runs the `error` filters only.
 *
 * @example
 * const token: Filter = {
 *   name: 'token',
 *   phase: 'pre',
 *   when: ({ request }) => !request.query.has('token'),
 *   run: (context) => context.refuse(401, 'A token is required.'),
 * };
 */
export interface Filter {
  readonly name: string;
  readonly phase: Phase;
  /** Lower runs first within the phase. The default is 0. */
  readonly order?: number;
  /** Limits it to these route ids. Other routes then pay nothing for it. */
  readonly routes?: readonly string[];
  /** One line on what it does, for `explain` and `/filters`. No secrets. */
  readonly summary?: string;
  when?(context: FilterContext): boolean;
  /** The chain waits only if this returns a promise. */
  run(context: FilterContext): unknown;
}

/** What filters tell each other about one request. Add your own keys by declaration merging. */
export interface FilterState {
  /** What a limit with `by: key` counts by. Set it in a `pre` filter whose order is below -400. */
  rateLimitKey: string;
}

/** Where a request goes. */
export type Target =
  | {
      readonly kind: 'service';
      readonly service: string;
      /** Only instances with all of this metadata. */
      readonly metadata?: Readonly<Record<string, string>>;
      /** Instances with this metadata, while a healthy one has it. */
      readonly preferMetadata?: Readonly<Record<string, string>>;
      /** No instance with one of these sets of metadata, while a healthy one is left without. */
      readonly exceptMetadata?: readonly Readonly<Record<string, string>>[];
      /** The key for the consistent-hash rule. */
      readonly hashKey?: string;
    }
  /** `origin` is a scheme, host and port. The path of a route's URL is already in `request.path`. */
  | { readonly kind: 'url'; readonly origin: string }
  /** The gateway's own `local` handlers. */
  | { readonly kind: 'local' };

export interface RouteInfo {
  readonly id: string;
  /** With the global prefix. */
  readonly pattern: string;
  /** The route's `args`. */
  readonly args?: Readonly<Record<string, unknown>> | undefined;
}

export interface Answer {
  /** The default is 200. */
  readonly status?: number;
  readonly headers?: HeaderValues;
  /** Text and bytes go as they are; anything else goes as JSON. */
  readonly body?: unknown;
}

/** What the target may take a request for. A guard should hold for each of these. */
export interface RequestReadings {
  /** The matched path, then what other servers make of its escapes, backslashes and parameters; then any rewritten one. */
  readonly paths: readonly Segments[];
  /** One text for all spellings of the path: decoded, in lower case, and with no trailing slash. */
  readonly pathKey: string;
  /** The method, then any that an override header or `_method` in the query claims. */
  readonly methods: readonly string[];
}

export interface FilterRequest {
  method: string;
  /** The path and query as the caller sent them. */
  readonly url: string;
  /** The path that routes were matched against: normalised and decoded, with the global prefix. */
  readonly matchedPath: string;
  readonly readings: RequestReadings;
  /** The variables of the route's pattern and the named groups of its conditions, decoded. */
  readonly variables: Variables;
  /** The path that the target will get, percent-encoded, without the query. */
  path: string;
  /** Changes are sent upstream. A query that nobody changes is sent byte for byte. */
  readonly query: URLSearchParams;
  /**
   * Changes are sent upstream, except to the route's sensitive and ignored headers, which filters can
   * read but the target never gets. Hop-by-hop headers, and forwarding headers from a peer that is not a
   * trusted proxy, are already gone.
   */
  readonly headers: HeaderList;
  /** The caller's address, looking through trusted proxies. IPv4 is never in its IPv6-mapped form. */
  readonly clientAddress: string;
  /** Where the caller sees this route, such as `https://example.com/api/shop`, through trusted proxies. */
  readonly publicUrl: string;
  /** Whether it asks for a WebSocket. */
  readonly upgrade: boolean;
  /** Whether it is a gRPC call. Its body may be a stream that lasts, which `readBody` would wait for. */
  readonly grpc: boolean;
  /** For a gRPC call that goes by its authority, what its automatic route has before `url`: `/orders`. Else empty. */
  readonly authorityPrefix: string;
  /** The length of the body: 0 for none, undefined for one of unknown length. */
  readonly bodyBytes: number | undefined;
  /** Reads the whole body, which is still forwarded. Over the limit it rejects, which gives 413. */
  readBody(maxBytes?: number): Promise<Buffer>;
  setBody(body: string | Uint8Array): void;
  /** Ends the request with 413 once its body, streamed or read, proves longer than this. */
  limitBody(maxBytes: number): void;
  /**
   * A copy of the body, taken as it is forwarded, so do not wait for it in `run`. It is undefined if the
   * body was over the limit or was not forwarded to its end. It never rejects.
   */
  copyBody(maxBytes?: number): Promise<Buffer | undefined>;
}

export interface FilterResponse {
  /** 0 until there is an answer. */
  status: number;
  /**
   * Headers set before there is an answer go out with whichever answer comes, errors included. They
   * replace its own of the same name, except `Set-Cookie` and `Vary`, which add up.
   */
  readonly headers: HeaderList;
  /** The instance that answered, if one did. */
  readonly instance: Instance | undefined;
  /** The length of the body, if it is known. `Content-Length` is written from it and is not in `headers`. */
  readonly bodyBytes: number | undefined;
  /** Reads the whole body, with any gzip, deflate or br undone. Over the limit it rejects, giving 502. */
  readBody(maxBytes?: number): Promise<Buffer>;
  setBody(body: string | Uint8Array): void;
}

/** A further call, apart from the request's own. What is left out is taken from the request, but its body. */
export interface SideCall {
  readonly target: Exclude<Target, { kind: 'local' }>;
  /** For a `url` target, its name in `services`, messages and metrics. By default the route's id. */
  readonly name?: string;
  readonly method?: string;
  /** With the query. */
  readonly path?: string;
  readonly headers?: HeaderValues;
  readonly body?: string | Uint8Array;
  /** To the end of the reply's body. By default the target's `timeout` and idle limit apply. */
  readonly timeoutMs?: number;
  /** Drops the reply's body as it arrives, whatever its size. */
  readonly discardBody?: boolean;
}

export interface SideReply {
  readonly status: number;
  readonly headers: HeaderList;
  readonly body: Buffer;
  /** How it ended, if it was a gRPC call. */
  readonly grpcStatus?: GrpcStatus | undefined;
}

export interface FilterContext {
  readonly requestId: string;
  readonly route: RouteInfo;
  readonly request: FilterRequest;
  readonly response: FilterResponse;
  target: Target;
  readonly state: Partial<FilterState>;
  readonly logger: Logger;
  /** What was thrown, or why the call failed. It stays set after an `error` filter has answered. */
  readonly error: Error | undefined;
  /** Whether a filter or the target has answered. In the `error` phase: whether an error filter has. */
  readonly answered: boolean;
  /** Whether the caller left before the answer was complete. No further filter runs then. */
  readonly hungUp: boolean;
  /** How a gRPC call ended, such as `NOT_FOUND`. Read it in `onEnd`. */
  readonly grpcStatus?: GrpcStatus | undefined;
  /** What is left of the target's timeout, which runs from the request's arrival. */
  remainingMs(): number;
  /** Answers the request, in place of any earlier answer. */
  respond(answer: Answer): void;
  /** Answers with the gateway's JSON error body. The caller reads `message`. */
  refuse(status: number, message: string, headers?: HeaderValues): void;
  /** Calls `listener` once, when the answer has gone out or the caller has hung up; at once if that is past. */
  onEnd(listener: (context: FilterContext) => void): void;
  /** Makes a call with the target's balancing, timeout and breaker. It outlives the request. */
  send(call: SideCall): Promise<SideReply>;
}
