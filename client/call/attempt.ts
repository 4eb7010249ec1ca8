import type { Duplex } from 'node:stream';
import { errors } from 'undici';
import type { Cancel, Clock } from '../../core/clock.js';
import { formatGrpcTimeout, GRPC_TIMEOUT_HEADER } from '../../core/grpc.js';
import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import { goesByHttp2, mayStayOpen, signsConnectionIn, tieOf } from '../transport/connection-ties.js';
import type { Dialer } from '../transport/dialer.js';
import { TimeoutError } from '../transport/errors.js';
import { headerValue } from '../transport/headers.js';
import { TurnedAwayError } from '../transport/http2/errors.js';
import type { Borrower, Lender, Line, LineHandler } from '../transport/line.js';
import { type AttemptInfo, type CallRequest, DEADLINE_HEADER } from '../transport/request.js';
import { Upload } from '../transport/upload.js';
import { isOwnDelay } from './blame.js';
import { type Failure, failureOf } from './failure.js';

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
  /** Runs a task in the asynchronous context of the call's caller, if anything could tell the difference. */
  readonly inCallerContext: ((task: () => void) => void) | undefined;
  /** How long the upstream may be told that it has. Infinite when there is no telling. */
  patienceMs(nowMs: number): number;
  /** Must give the attempt a `sink`, or abort it. */
  onResponse(attempt: Attempt, status: number, headers: Buffer[], resume: () => void, text: string): boolean;
  onUpgrade(attempt: Attempt, status: number, headers: Buffer[], socket: Duplex): void;
  onFailure(attempt: Attempt, failure: Failure, cause: Error): void;
  /** A gRPC call has gone unanswered for a while. True if it is taken for a quiet stream. */
  onQuiet(): boolean;
}

/** More than this may still be queued in the socket when it is refused, ahead of any next request. */
const SURELY_WRITTEN_BYTES = 16 * 1024;
/** A gRPC call that is unanswered for this long may be a stream with nothing to say. */
const QUIET_AFTER_MS = 1000;

/**
 * One request to one instance, over either HTTP version.
 * However it ends, it passes once through `#stopWaiting` and once through `#finish`.
 */
export class Attempt implements AttemptInfo, Borrower, LineHandler {
  readonly number: number;
  readonly backend: Backend;
  readonly startedAtMs: number;
  readonly needsFresh: boolean;
  state: 'waiting' | 'responding' | 'ended' = 'waiting';
  /** Some of the request may have reached the instance. */
  sent = false;
  /** The instance turned it away unread, and may well take it on another connection. */
  turnedAway = false;
  /** When the response began, or the attempt ended without one. */
  settledAtMs = 0;
  /** One of its limits ran out while this process was stuck. */
  overslept = false;
  /** The reader of its response has paused it: now, or at some time. */
  paused = false;
  everPaused = false;
  /** It was taken for a stream with nothing to say, so its wait shows nothing about its instance. */
  wasQuiet = false;
  sink: ResponseSink | undefined;
  readonly #owner: AttemptOwner;
  readonly #lender: Lender;
  #connection: Line | undefined;
  /** Set for a gRPC call while its instance is seen to owe an answer. */
  #cancelQuiet: Cancel | undefined;
  #cancelTimer: Cancel | undefined;
  #lentAtMs = -1;
  #fullySentAtMs = -1;
  #dispatching = false;
  #status = 0;
  #head: readonly Buffer[] | undefined;

  constructor(owner: AttemptOwner, backend: Backend, number: number, needsFresh: boolean, nowMs: number) {
    this.#owner = owner;
    this.backend = backend;
    this.#lender = goesByHttp2(owner.request, owner.callee.settings) ? backend.http2Pool : backend.pool;
    this.number = number;
    this.needsFresh = needsFresh;
    this.startedAtMs = nowMs;
  }

  get instance(): Instance {
    return this.backend.instance;
  }

  get dialer(): Dialer {
    return this.backend.dialerFrom(this.#owner.callee.dialer);
  }

  /** The instance's own share of the wait, without connecting and uploading. Negative if it had none. */
  get latencyMs(): number {
    return this.#fullySentAtMs < 0 ? -1 : this.settledAtMs - this.#fullySentAtMs;
  }

  /** How long the instance was left to act: to take the connection, or to answer what it had been sent. */
  get givenMs(): number {
    if (this.#lentAtMs < 0) return -1;
    return this.settledAtMs - Math.max(this.#lentAtMs, this.#fullySentAtMs);
  }

  /** Its events set the pace of its body. Any gRPC response may be such a stream. */
  get isEventStream(): boolean {
    if (this.#owner.request.grpc) return true;
    const head = this.#head?.map((part) => part.toString('latin1')) ?? [];
    return /^\s*text\/event-stream/i.test(headerValue(head, 'content-type') ?? '');
  }

  get reused(): boolean {
    return this.#connection?.reused === true;
  }

  get tie(): object | undefined {
    return tieOf(this.#owner.request);
  }

  start(): void {
    this.backend.requestBegan(this.startedAtMs);
    this.#lender.acquire(this);
  }

  /** Ends the attempt without telling its owner or its sink. */
  abort(reason: Error): void {
    if (this.state === 'ended') return;
    if (this.state === 'waiting') this.#stopWaiting(0, reason);
    this.#finish(false);
  }

  onConnection(connection: Line, waited: boolean): void {
    const { callee, inCallerContext } = this.#owner;
    this.#connection = connection;
    this.#lentAtMs = waited ? callee.clock.nowMs() : this.startedAtMs;
    if (!connection.reused) {
      this.#limit(callee.settings.connectTimeout, () => this.onError(new errors.ConnectTimeoutError()));
    }
    if (inCallerContext === undefined) this.#dispatch(connection);
    else inCallerContext(() => this.#dispatch(connection));
  }

  #dispatch(connection: Line): void {
    const { request, body } = this.#owner;
    const { method, path, headers, upgrade, observer } = request;
    if (signsConnectionIn(request)) connection.tie = this.tie;
    const ownHeaders = headers.length;
    const patienceMs = this.#owner.patienceMs(this.#lentAtMs);
    if (patienceMs !== Number.POSITIVE_INFINITY) {
      if (request.grpc) headers.push(GRPC_TIMEOUT_HEADER, formatGrpcTimeout(patienceMs));
      else headers.push(DEADLINE_HEADER, `${Math.ceil(patienceMs)}`);
    }
    observer?.onAttemptStart(this, headers);
    const content = body instanceof Upload ? body.read() : body;
    // A constant servername keeps undici from reconnecting whenever the Host header changes.
    const options = { method, path, headers, body: content, upgrade, servername: this.instance.host };
    this.#dispatching = true;
    connection.send(options, this);
    this.#dispatching = false;
    observer?.onAttemptDispatched?.();
    while (headers.length > ownHeaders) headers.pop();
  }

  onConnect(): void {
    this.sent = true;
    this.#connection?.unaskedContinue?.expectAnswer();
    this.#cancelTimer?.();
    if (this.#owner.request.grpc) this.#allowQuiet();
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
    if (status === 103 && this.state === 'waiting') this.#owner.request.observer?.onEarlyHints?.(headers);
    if (status < 200 || this.state !== 'waiting') return true;
    this.#head = headers;
    this.#stopWaiting(status, undefined);
    const goOn = (): void => {
      if (this.paused && this.state !== 'ended') this.#connection?.socket?.ref();
      this.paused = false;
      resume();
    };
    return this.#owner.onResponse(this, status, headers, goOn, statusText) || this.#pause();
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    this.#stopWaiting(status, undefined);
    this.#finish(false);
    this.backend.carry(socket);
    this.#owner.onUpgrade(this, status, headers, socket);
  }

  onData(chunk: Buffer): boolean {
    return (this.sink?.onData(chunk) ?? true) || this.#pause();
  }

  /** undici's types say strings, but it passes what it parsed. */
  onComplete(trailers: unknown[] | null): void {
    if (this.state === 'ended') return;
    const reset = this.#connection?.socket?.errored;
    // undici takes a reset for the end of a body that has no length. Only a refused upload commonly ends so.
    if (reset && this.#status < 400 && !this.#head?.some(statesFraming)) {
      this.onError(reset);
      return;
    }
    const { body } = this.#owner;
    const refusedUpload = this.#status >= 400 && Buffer.isBuffer(body) && body.length > SURELY_WRITTEN_BYTES;
    const tie = this.#connection?.tie;
    const isSpent = refusedUpload || (tie !== undefined && !mayStayOpen(tie, this.#status));
    // undici expects to find the socket as it left it.
    if (this.paused) this.#connection?.socket?.ref();
    this.#finish(this.#fullySentAtMs >= 0 && !isSpent);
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
      if (error instanceof TurnedAwayError) this.#takeBack();
      const failure = failureOf(error, this, this.#owner.callee.settings);
      this.abort(error);
      this.#owner.onFailure(this, failure, error);
    }
  }

  /** A quiet stream must not make its instance look stalled, nor hold up its drain. */
  #allowQuiet(): void {
    const { clock } = this.#owner.callee;
    this.#cancelQuiet = clock.after(QUIET_AFTER_MS, () => {
      if (!this.#owner.onQuiet() || this.state !== 'waiting') return;
      this.wasQuiet = true;
      this.backend.waitEnded(false, clock.nowMs());
    });
  }

  /** What was not processed counts as never sent, so long as all of it can be sent again. */
  #takeBack(): void {
    const { body } = this.#owner;
    if (body instanceof Upload && !body.intact) return;
    this.sent = false;
    this.turnedAway = true;
  }

  /** A body that nobody reads must not keep a finished program running. */
  #pause(): false {
    if (this.state !== 'ended') this.#connection?.socket?.unref();
    this.paused = true;
    this.everPaused = true;
    return false;
  }

  #limit(limitMs: number, onExpiry: () => void): void {
    const { clock } = this.#owner.callee;
    const dueAtMs = clock.nowMs() + limitMs;
    this.#cancelTimer = clock.after(limitMs, () => {
      this.overslept = isOwnDelay(clock.nowMs() - dueAtMs);
      onExpiry();
    });
  }

  #stopWaiting(status: number, error: Error | undefined): void {
    const nowMs = this.#owner.callee.clock.nowMs();
    this.state = 'responding';
    this.#status = status;
    this.settledAtMs = nowMs;
    this.#cancelTimer?.();
    this.#cancelQuiet?.();
    if (!this.wasQuiet) this.backend.waitEnded(status !== 0, nowMs);
    if (this.#connection === undefined) return;
    this.#owner.request.observer?.onAttemptEnd(this, nowMs - this.startedAtMs, status, error);
  }

  #finish(reusable: boolean): void {
    this.state = 'ended';
    this.backend.requestEnded();
    if (this.#connection === undefined) this.#lender.withdraw(this);
    else this.#connection.giveBack(reusable);
  }
}

function statesFraming(part: Buffer, at: number): boolean {
  return at % 2 === 0 && /^(content-length|transfer-encoding)$/i.test(part.toString('latin1'));
}
