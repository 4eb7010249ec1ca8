import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { DEADLINE_HEADER, parseDeadlineHeader } from '../../client/transport/request.js';
import { GRPC_TIMEOUT_HEADER, parseGrpcTimeout } from '../../core/grpc.js';
import { isRequestId } from '../../core/request-id.js';
import type { FilterRequest, RequestReadings } from '../filters/filter.js';
import { HttpError } from '../http/errors.js';
import { HeaderList } from '../http/headers.js';
import { respelt } from '../http/parameters.js';
import type { Authority, Peer } from '../http/peer.js';
import type { RequestFacts } from '../http/readings.js';
import { NO_VARIABLES, type Variables } from '../http/template.js';
import { matchGrpc } from '../routing/grpc.js';
import { type Route, variablesOf } from '../routing/route.js';
import type { Match } from '../routing/table.js';
import { Http2Message } from './http2/message.js';
import type { Output } from './output.js';
import { declaredBytes, RequestBody } from './request-body.js';
import { type Arrival, admittedHeaders, publicUrl, upstreamHeaders } from './request-headers.js';
import type { Runtime } from './runtime.js';

const UNKNOWN_AUTHORITY: Authority = { host: '', port: '' };

/** The caller's request on its way to the target. The parts that only filters use are made on first use. */
export class ProxyRequest implements FilterRequest, Arrival {
  readonly message: IncomingMessage;
  readonly headers: HeaderList;
  readonly peer: Peer;
  readonly authority: Authority;
  readonly requestId: string;
  readonly url: string;
  /** `url` without its query. */
  readonly writtenPath: string;
  readonly upgrade: boolean;
  readonly grpc: boolean;
  method: string;
  prefix = '';
  readonly #runtime: Runtime;
  /** Set while the caller waits for `100 Continue`. */
  #uninvited: Output | undefined;
  #match: Match | undefined;
  #variables: Variables | undefined;
  #path: string;
  #query: URLSearchParams | undefined;
  #body: RequestBody | undefined;

  constructor(message: IncomingMessage, response: Output, upgrade: boolean, runtime: Runtime) {
    const { url = '', method = 'GET', headers } = message;
    const offeredId = headers[runtime.gateway.requestIdHeader];
    const queryAt = url.indexOf('?');
    this.message = message;
    this.peer = runtime.peers.of(message.socket);
    this.headers = admittedHeaders(message, this.peer, runtime.peers);
    this.authority = this.peer.authorityOf(headers.host) ?? UNKNOWN_AUTHORITY;
    this.requestId = isRequestId(offeredId) ? offeredId : randomUUID();
    this.url = url;
    this.writtenPath = queryAt < 0 ? url : url.slice(0, queryAt);
    this.upgrade = upgrade;
    this.grpc = message instanceof Http2Message && message.isGrpc;
    this.method = method;
    this.#runtime = runtime;
    this.#uninvited = headers.expect !== undefined && message.httpVersion >= '1.1' ? response : undefined;
    this.#path = this.writtenPath;
  }

  /** Finds the route, and takes on the path that it leads to. Throws an HttpError. */
  resolve(): Route {
    const { host } = this.message.headers;
    if (this.authority === UNKNOWN_AUTHORITY || (host === undefined && this.message.httpVersion >= '1.1')) {
      throw new HttpError(400, 'The Host header is missing or malformed.');
    }
    const { table } = this.#runtime;
    const facts = table.needsCircumstances ? this.#withCircumstances() : this.message;
    const match = this.grpc
      ? matchGrpc(table, this.writtenPath, facts, this.peer.trusted)
      : table.match(this.writtenPath, facts, this.peer.trusted);
    this.#match = match;
    this.#path = match.upstreamPath;
    this.prefix = match.prefix;
    return match.route;
  }

  get matchedPath(): string {
    return this.#match?.path.toString() ?? this.writtenPath;
  }

  get authorityPrefix(): string {
    return this.#match?.authorityPrefix ?? '';
  }

  /** A request that has no route reaches no target, so nobody reads it. */
  get readings(): RequestReadings {
    return this.#match?.readings ?? { paths: [], pathKey: this.writtenPath, methods: [this.method] };
  }

  get variables(): Variables {
    const match = this.#match;
    this.#variables ??= match ? variablesOf(match.route, match.path, match.request) : NO_VARIABLES;
    return this.#variables;
  }

  get path(): string {
    return this.#path;
  }

  set path(path: string) {
    if (!/^\/[!-~\x80-\xff]*$/.test(path) || /[?#]/.test(path)) {
      throw new TypeError('request.path must start with a slash, be percent-encoded and have no query.');
    }
    this.#path = path;
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(this.#writtenQuery);
    return this.#query;
  }

  get clientAddress(): string {
    return this.#runtime.peers.clientAddress(this.message, this.peer);
  }

  get publicUrl(): string {
    return publicUrl(this, this.#runtime.gateway);
  }

  get bodyBytes(): number | undefined {
    return this.#body === undefined ? declaredBytes(this.message) : this.#body.bytes;
  }

  get bodyFailure(): HttpError | undefined {
    return this.#body?.failure;
  }

  get bodyWaitMs(): number {
    return this.#body?.waitedMs ?? 0;
  }

  /** How long the caller will wait, if a trusted proxy or a gRPC client says so. */
  get callerTimeoutMs(): number | undefined {
    const { headers } = this.message;
    const toldMs = this.peer.trusted ? parseDeadlineHeader(headers[DEADLINE_HEADER]) : undefined;
    const grpcMs = this.grpc ? parseGrpcTimeout(headers[GRPC_TIMEOUT_HEADER]) : undefined;
    return grpcMs === undefined ? toldMs : Math.min(grpcMs, toldMs ?? grpcMs);
  }

  readBody(maxBytes: number = this.#runtime.gateway.limits.filterBodySize): Promise<Buffer> {
    return this.#handledBody.read(maxBytes, this.#runtime.gateway.limits.idleTimeout, () => this.#invite());
  }

  setBody(body: string | Uint8Array): void {
    this.#handledBody.replace(Buffer.from(body));
  }

  limitBody(maxBytes: number): void {
    this.#handledBody.limit(maxBytes);
  }

  copyBody(maxBytes: number = this.#runtime.gateway.limits.filterBodySize): Promise<Buffer | undefined> {
    return this.#handledBody.copy(maxBytes);
  }

  /** The path and query for the target. */
  upstreamTarget(): string {
    const written = this.#writtenQuery;
    const edited = this.#query?.toString();
    if (edited === undefined || edited === new URLSearchParams(written).toString())
      return this.#path + written;
    return edited === '' ? this.#path : `${this.#path}?${respelt(edited, written)}`;
  }

  /** Without `Content-Length`. */
  upstreamHeaders(route: Route): string[] {
    const headers = upstreamHeaders(this, route, this.#runtime.gateway);
    // Each attempt says what is left of it.
    if (this.grpc) new HeaderList(headers).delete(GRPC_TIMEOUT_HEADER);
    return headers;
  }

  upstreamBody(): Buffer | Readable | null {
    const untouched = declaredBytes(this.message) === 0 ? null : this.message;
    const body = this.#body === undefined ? untouched : this.#body.forward();
    this.#invite();
    return body;
  }

  /**
   * Discards what is left of the body, for a while. A caller that sends it all before reading would
   * otherwise stall, and closing at once would reset the connection and lose the answer.
   */
  release(): void {
    this.#body?.endCopies(false);
    const { message } = this;
    if (message.complete || message.destroyed || message.socket.destroyed) return;
    const { socket } = message;
    const cancel = this.#runtime.clock.after(this.#runtime.gateway.limits.idleTimeout, () =>
      socket.destroy(),
    );
    const done = (): void => {
      cancel();
      socket.off('close', done);
    };
    socket.once('close', done);
    message.unpipe().once('end', done).resume();
  }

  #withCircumstances(): RequestFacts {
    const { method, url, headers } = this.message;
    const { clock, random } = this.#runtime;
    const draws = new Map<string, number>();
    const draw = (group: string): number => {
      const drawn = draws.get(group) ?? random();
      draws.set(group, drawn);
      return drawn;
    };
    return {
      method,
      url,
      headers,
      circumstances: { address: this.clientAddress, wallMs: clock.wallMs(), draw },
    };
  }

  get #writtenQuery(): string {
    return this.url.slice(this.writtenPath.length);
  }

  get #handledBody(): RequestBody {
    this.#body ??= new RequestBody(this.message, this.#runtime.clock);
    return this.#body;
  }

  /** Only once the body is wanted, so that a refused upload is never sent. */
  #invite(): void {
    if (this.#uninvited?.headersSent === false) this.#uninvited.writeContinue();
    this.#uninvited = undefined;
  }
}
