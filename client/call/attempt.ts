import type { Duplex } from 'node:stream';
import { type Dispatcher, errors } from 'undici';
import type { Cancel, Clock } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import type { Borrower, Connection } from '../transport/connection-pool.js';
import type { Dialer } from '../transport/dialer.js';
import { TimeoutError } from '../transport/errors.js';
import { type AttemptInfo, type CallRequest, DEADLINE_HEADER } from '../transport/request.js';
import { Upload } from '../transport/upload.js';

/** Why an attempt got no response. `invalid` is the request's own fault. */
export type Failure = 'not-sent' | 'stale-connection' | 'cut-off' | 'timeout' | 'invalid';

/** Takes the body of a response. */
export interface ResponseSink {
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Buffer[]): void;
  onCutOff(cause: Error): void;
}

export interface AttemptOwner {
  readonly request: CallRequest;
  readonly callee: {
    readonly service: string;
    readonly settings: ServiceSettings;
    readonly dialer: Dialer;
    readonly clock: Clock;
  };
  readonly body: Buffer | Upload | null;
  /** How long the upstream may be told that it has. Infinite when there is no telling. */
  patienceMs(nowMs: number): number;
  /** Must give the attempt a `sink`, or abort it. */
  onResponse(attempt: Attempt, status: number, headers: Buffer[], resume: () => void, text: string): boolean;
  onUpgrade(attempt: Attempt, status: number, headers: Buffer[], socket: Duplex): void;
  onFailure(attempt: Attempt, failure: Failure, cause: Error): void;
}

/** More than this may still be queued in the socket when it is refused, ahead of any next request. */
const SURELY_WRITTEN_BYTES = 16 * 1024;
const RESET_CODES = new Set(['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']);
const INVALID_CODES = new Set([
  'UND_ERR_INVALID_ARG',
  'UND_ERR_NOT_SUPPORTED',
  'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH',
]);

/**
 * One request on one connection. It is undici's handler too, in the form that passes headers on unparsed.
 * However it ends, it passes once through `#stopWaiting` and once through `#finish`.
 */
export class Attempt implements AttemptInfo, Borrower {
  readonly number: number;
  readonly backend: Backend;
  readonly startedAtMs: number;
  readonly needsFresh: boolean;
  state: 'waiting' | 'responding' | 'ended' = 'waiting';
  /** Some of the request may have reached the instance. */
  sent = false;
  /** When the response began, or the attempt ended without one. */
  settledAtMs = 0;
  sink: ResponseSink | undefined;
  readonly #owner: AttemptOwner;
  #connection: Connection | undefined;
  #cancelTimer: Cancel | undefined;
  #fullySentAtMs = -1;
  #dispatching = false;
  #status = 0;

  constructor(owner: AttemptOwner, backend: Backend, number: number, needsFresh: boolean, nowMs: number) {
    this.#owner = owner;
    this.backend = backend;
    this.number = number;
    this.needsFresh = needsFresh;
    this.startedAtMs = nowMs;
  }

  get instance(): Instance {
    return this.backend.instance;
  }

  get dialer(): Dialer {
    return this.#owner.callee.dialer;
  }

  /** The instance's own share of the wait, without connecting and uploading. Negative if it had none. */
  get latencyMs(): number {
    return this.#fullySentAtMs < 0 ? -1 : this.settledAtMs - this.#fullySentAtMs;
  }

  start(): void {
    this.backend.requestBegan(this.startedAtMs);
    this.backend.pool.acquire(this);
  }

  /** Ends the attempt without telling its owner or its sink. */
  abort(reason: Error): void {
    if (this.state === 'ended') return;
    if (this.state === 'waiting') this.#stopWaiting(0, reason);
    this.#finish(false);
  }

  onConnection(connection: Connection): void {
    const { request, callee, body } = this.#owner;
    const { method, path, headers, upgrade, observer } = request;
    this.#connection = connection;
    if (!connection.reused) {
      this.#limit(callee.settings.connectTimeout, () => this.onError(new errors.ConnectTimeoutError()));
    }
    const ownHeaders = headers.length;
    const patienceMs = this.#owner.patienceMs(this.startedAtMs);
    if (patienceMs !== Number.POSITIVE_INFINITY) headers.push(DEADLINE_HEADER, `${Math.ceil(patienceMs)}`);
    observer?.onAttemptStart(this, headers);
    const content = body instanceof Upload ? body.read() : body;
    // A constant servername keeps undici from reconnecting whenever the Host header changes.
    const options = { method, path, headers, body: content, upgrade, servername: this.instance.host };
    this.#dispatching = true;
    // undici documents async iterables as bodies, though its types leave them out.
    connection.client.dispatch(options as Dispatcher.DispatchOptions, this);
    this.#dispatching = false;
    while (headers.length > ownHeaders) headers.pop();
  }

  /** undici is about to write. */
  onConnect(): void {
    this.sent = true;
    this.#cancelTimer?.();
  }

  onRequestSent(): void {
    const { service, settings, clock } = this.#owner.callee;
    const { attemptTimeout } = settings;
    this.#fullySentAtMs = clock.nowMs();
    if (attemptTimeout === 0 || this.state !== 'waiting') return;
    this.#limit(attemptTimeout, () =>
      this.onError(new TimeoutError(service, 'attemptTimeout', attemptTimeout)),
    );
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    if (status < 200 || this.state !== 'waiting') return true;
    this.#stopWaiting(status, undefined);
    return this.#owner.onResponse(this, status, headers, resume, statusText);
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    this.#stopWaiting(status, undefined);
    this.#finish(false);
    this.#owner.onUpgrade(this, status, headers, socket);
  }

  onData(chunk: Buffer): boolean {
    return this.sink?.onData(chunk) ?? true;
  }

  /** undici's types say strings, but it passes what it parsed. */
  onComplete(trailers: unknown[] | null): void {
    if (this.state === 'ended') return;
    const { body } = this.#owner;
    const refusedUpload = this.#status >= 400 && Buffer.isBuffer(body) && body.length > SURELY_WRITTEN_BYTES;
    this.#finish(this.#fullySentAtMs >= 0 && !refusedUpload);
    this.sink?.onEnd(trailers?.filter(Buffer.isBuffer) ?? []);
  }

  onError(error: Error): void {
    // A retry must not start while this attempt's own headers are still on the shared list.
    if (this.#dispatching) queueMicrotask(() => this.onError(error));
    else if (this.state === 'responding') {
      this.abort(error);
      // A 304 may state the length of the body that it leaves out, which undici takes for a truncation.
      if (this.#status === 304 || this.#status === 204) this.sink?.onEnd([]);
      else this.sink?.onCutOff(error);
    } else if (this.state === 'waiting') {
      const failure = this.#failureOf(error);
      this.abort(error);
      this.#owner.onFailure(this, failure, error);
    }
  }

  #failureOf(error: Error): Failure {
    const code = codeOf(error) ?? '';
    if (error instanceof TimeoutError) return 'timeout';
    if (INVALID_CODES.has(code)) return 'invalid';
    if (this.#connection?.reused && RESET_CODES.has(code)) return 'stale-connection';
    return this.sent ? 'cut-off' : 'not-sent';
  }

  #limit(limitMs: number, onExpiry: () => void): void {
    this.#cancelTimer = this.#owner.callee.clock.after(limitMs, onExpiry);
  }

  #stopWaiting(status: number, error: Error | undefined): void {
    const nowMs = this.#owner.callee.clock.nowMs();
    this.state = 'responding';
    this.#status = status;
    this.settledAtMs = nowMs;
    this.#cancelTimer?.();
    this.backend.waitEnded(status !== 0, nowMs);
    if (this.#connection === undefined) return;
    this.#owner.request.observer?.onAttemptEnd(this, nowMs - this.startedAtMs, status, error);
  }

  #finish(reusable: boolean): void {
    const { pool } = this.backend;
    this.state = 'ended';
    this.backend.requestEnded();
    if (this.#connection === undefined) pool.withdraw(this);
    else if (reusable) pool.release(this.#connection);
    else pool.discard(this.#connection);
  }
}
