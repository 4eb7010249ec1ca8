import { AsyncLocalStorage } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import type { Duplex } from 'node:stream';
import type { Chain, ChainLink } from '../../core/chain.js';
import type { Clock } from '../../core/clock.js';
import { toError } from '../../core/errors.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { AttemptResult } from '../balancing/track-record.js';
import { REFUSED } from '../resilience/breaker.js';
import type { BulkheadGuest } from '../resilience/bulkhead.js';
import { Deadline, type DeadlineOwner, orUnlimited } from '../resilience/deadline.js';
import { goesByHttp2 } from '../transport/connection-ties.js';
import {
  abortError,
  BadRequestError,
  BreakerOpenError,
  BulkheadFullError,
  ConnectionError,
  TimeoutError,
} from '../transport/errors.js';
import { headerValue } from '../transport/headers.js';
import type { CallControl, CallHandler, CallRequest } from '../transport/request.js';
import { Upload, type UploadListener } from '../transport/upload.js';
import { Attempts, type AttemptsOwner } from './attempts.js';
import { isOwnDelay, resultOfStatus, verdictOf } from './blame.js';
import type { Callee } from './callee.js';
import type { Circuit } from './circuit.js';
import { GoodBody } from './good-body.js';
import { GrpcCall, judgedStatus, statusStatedIn } from './grpc.js';
import { Place } from './place.js';
import { type Outcome, outcomeOf } from './reports.js';
import { isRepeatable } from './retry-policy.js';
import { GIVING_UP_EARLY_MS, TimeAllowed } from './time-limit.js';

/** Of a program's own signal we do not know the limit. An instance given less than this is not blamed. */
const FAIR_BEFORE_SIGNAL_MS = 50;

/** Instrumentation listens here, and takes each request's trace from the context that it is sent in. */
const undiciRequests = channel('undici:request:create');

export interface CallSurroundings {
  readonly clock: Clock;
  /** The same time, with timers that keep no process running. */
  readonly restingClock: Clock;
  /** Holds each call until it ends. */
  readonly open: Chain<GuardedCall>;
}

/**
 * One call, from arrival to the end of its response: deadline, breaker and bulkhead, then its attempts.
 * However it ends, it passes once through `#settle`, which returns its place and reports it.
 */
export class GuardedCall implements CallControl, BulkheadGuest, UploadListener, AttemptsOwner, DeadlineOwner {
  readonly inCallerContext = undiciRequests.hasSubscribers ? AsyncLocalStorage.snapshot() : undefined;
  readonly grpc: GrpcCall | undefined;
  readonly #request: CallRequest;
  readonly #handler: CallHandler;
  readonly #settings: ServiceSettings;
  readonly #amongOpen: ChainLink<GuardedCall>;
  readonly #surroundings: CallSurroundings;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #allowed: TimeAllowed;
  readonly #deadline: Deadline;
  #state: 'waiting' | 'responding' | 'ended' = 'waiting';
  #callee: Callee | undefined;
  #circuit: Circuit | undefined;
  #ticket = REFUSED;
  #place: Place | undefined;
  #upload: Upload | undefined;
  #attempts: Attempts | undefined;
  #body: GoodBody | undefined;

  constructor(
    request: CallRequest,
    handler: CallHandler,
    settings: ServiceSettings,
    surroundings: CallSurroundings,
  ) {
    this.#request = request;
    this.#handler = handler;
    this.#settings = settings;
    this.#surroundings = surroundings;
    this.#clock = surroundings.clock;
    this.#startedAtMs = this.#clock.nowMs();
    this.#allowed = new TimeAllowed(request, settings);
    this.#deadline = new Deadline(this.#clock, this.#allowed.limitMs, this);
    this.#deadline.run(this.#startedAtMs);
    this.grpc = request.grpc
      ? new GrpcCall(request, orUnlimited(settings.idleTimeout), this.#clock, this.#startedAtMs, this)
      : undefined;
    this.#amongOpen = surroundings.open.add(this);
  }

  get service(): string {
    return this.#request.service;
  }

  get ended(): boolean {
    return this.#state === 'ended';
  }

  /** `nowMs` is for a call that had to wait for its service to be looked up. */
  begin(callee: Callee, nowMs: number = this.#startedAtMs): void {
    this.#callee = callee;
    callee.callBegan(nowMs);
    this.#circuit = callee.circuitFor(this.#request);
    this.#ticket = this.#circuit.breaker.admit(nowMs);
    if (this.ended) return;
    if (this.#ticket === REFUSED) {
      this.fail(new BreakerOpenError(callee.service), 'none');
      return;
    }
    this.#place = new Place(callee, this);
    const entry = this.#place.enter();
    if (entry === 'admitted') this.onAdmitted(nowMs);
    else if (entry === 'refused') this.fail(new BulkheadFullError(callee.service), 'none');
  }

  onAdmitted(nowMs: number = this.#clock.nowMs()): void {
    const { body, headers } = this.#request;
    if (this.#upload !== undefined) this.#upload.proceed();
    else if (body === null || Buffer.isBuffer(body)) this.#send(body, nowMs);
    else {
      // HTTP/2 may turn a request away after some of its body has gone.
      const mayResend =
        isRepeatable(this.#request, this.#settings) || goesByHttp2(this.#request, this.#settings);
      const keepBytes = mayResend ? this.#settings.retry.maxBodySize : 0;
      const declared = headerValue(headers, 'content-length');
      this.#upload = new Upload(body, declared === undefined ? undefined : Number(declared), keepBytes, this);
    }
  }

  onUploadReady(body: Buffer | Upload): void {
    if (body instanceof Upload) {
      this.onUploadMoved();
      if (!this.#place?.stepOut()) this.fail(new BulkheadFullError(this.service), 'none');
    }
    if (!this.ended) this.#send(body, this.#clock.nowMs());
  }

  /** The caller may be silent for `idleTimeout`. The instance must keep reading within what is left of the deadline. */
  onUploadMoved(): void {
    if (this.#state !== 'waiting' || this.#isQuiet()) this.#deadline.moved();
    else if (this.#upload?.complete === false) {
      const nowMs = this.#clock.nowMs();
      const idleMs = orUnlimited(this.#settings.idleTimeout);
      this.#deadline.pause(
        nowMs,
        this.#upload.awaitsCaller ? idleMs : Math.min(idleMs, this.remainingMs(nowMs)),
      );
    }
  }

  onUploadEnd(): void {
    if (this.#state === 'waiting' && !this.#isQuiet()) this.#deadline.run(this.#clock.nowMs());
    if (this.#state !== 'waiting' || this.#place?.enter() === 'admitted') this.#upload?.proceed();
  }

  onUploadError(cause: Error): void {
    this.fail(new BadRequestError(this.service, 'its body broke off', { cause }), 'none');
  }

  remainingMs(nowMs: number): number {
    const ownMs = this.#deadline.remainingMs(nowMs);
    return this.grpc === undefined ? ownMs : Math.min(ownMs, this.grpc.remainingMs(nowMs));
  }

  onQuiet(): boolean {
    const body = this.#attempts?.body;
    const isStreaming = body instanceof Upload && !body.complete;
    if (!this.#isQuiet() || (!isStreaming && this.#callee?.grpcMethods.isBrief(this.#request.path)))
      return false;
    this.#place?.excuse();
    this.#upload?.proceed();
    return true;
  }

  resultOf(status: number, nowMs: number): AttemptResult {
    const gaveUp =
      status >= 500 &&
      (this.grpc?.isDue(nowMs) || (this.#allowed.hurried && this.remainingMs(nowMs) < GIVING_UP_EARLY_MS));
    return gaveUp ? 'none' : resultOfStatus(status, this.#settings);
  }

  onResponse(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    if (this.#state !== 'waiting') return false;
    const winner = this.#attempts?.winner;
    const nowMs = winner?.settledAtMs ?? this.#clock.nowMs();
    const judged = judgedStatus(this.#request, status, headers);
    const result = this.resultOf(judged, nowMs);
    this.#state = 'responding';
    this.#deadline.pause(nowMs, orUnlimited(this.#settings.idleTimeout));
    if (result === 'ok' && winner && this.#callee && this.#circuit) {
      this.#body = new GoodBody(winner, this.#request, this.#callee, this.#circuit, this.#ticket);
    } else this.#tellBreaker(result, nowMs);
    if (this.grpc !== undefined && result === 'ok' && statusStatedIn(headers) === undefined) {
      this.grpc.headAtMs = nowMs;
      this.#callee?.grpcMethods.answerBegan(this.#request.path, winner?.latencyMs ?? -1);
      this.#place?.leave();
    } else this.#settle(this.#outcomeOf(judged), judged, nowMs);
    this.#upload?.stopKeeping();
    // An upload that was queueing for a place needs none now.
    this.#upload?.proceed();
    try {
      return !this.ended && (this.#handler.onResponse(status, headers, resume, statusText) || this.#rest());
    } catch (error) {
      this.abort(toError(error));
      return false;
    }
  }

  onData(chunk: Buffer): boolean {
    this.#deadline.moved();
    try {
      return !this.ended && (this.#handler.onData(chunk) || this.#rest());
    } catch (error) {
      this.abort(toError(error));
      return false;
    }
  }

  onEnd(trailers: Buffer[]): void {
    if (this.ended) return;
    this.#end();
    const headAtMs = this.grpc?.headAtMs;
    if (headAtMs === undefined) this.#body?.end('ok');
    else {
      // With no status at all, a client reports UNKNOWN.
      const status = statusStatedIn(trailers) ?? 500;
      this.#body?.end(this.resultOf(status, this.#clock.nowMs()));
      this.#settleGrpc(this.#outcomeOf(status), status, headAtMs);
    }
    try {
      this.#handler.onEnd(trailers);
    } catch (error) {
      this.#handler.onError(toError(error));
    }
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    const nowMs = this.#clock.nowMs();
    this.#end();
    this.#tellBreaker('ok', nowMs);
    this.#settle('success', status, nowMs);
    try {
      if (this.#handler.onUpgrade === undefined) throw new TypeError('The handler takes no upgrade.');
      this.#handler.onUpgrade(status, headers, socket);
    } catch (error) {
      socket.destroy();
      this.#handler.onError(toError(error));
    }
  }

  onCutOff(cause: Error): void {
    // A gRPC server keeps a stream open for as long as its caller does.
    const gaveUpOnUs = this.#upload?.awaitsCaller && this.grpc === undefined;
    if (this.grpc?.isDue(this.#clock.nowMs())) this.grpc.expire();
    else this.fail(new ConnectionError(this.service, true, cause), gaveUpOnUs ? 'none' : 'cut-off');
  }

  onExpiry(idle: boolean, lateMs: number): void {
    const { idleTimeout } = this.#settings;
    const waitsForUs = this.#waitsForUs() || this.#isQuiet();
    const excused = isOwnDelay(lateMs) || waitsForUs;
    const unread =
      this.#state === 'waiting' &&
      !waitsForUs &&
      this.remainingMs(this.#clock.nowMs()) <= orUnlimited(idleTimeout);
    if (!idle || unread) this.#timeOut(excused || this.#allowed.hurried);
    else
      this.fail(new TimeoutError(this.service, 'idleTimeout', idleTimeout), excused ? 'none' : 'timeout', 0);
  }

  abort(reason?: Error, timedOut = false): void {
    if (this.ended) return;
    this.fail(reason ?? abortError(), timedOut ? this.#resultOfOwnLimit() : 'none', FAIR_BEFORE_SIGNAL_MS);
  }

  /** In a timeout, an instance is blamed if it has had `fairMs` to answer. */
  fail(error: Error, result: AttemptResult, fairMs = this.#allowed.fairMs): void {
    if (this.ended) return;
    const unsettled = this.#state === 'waiting';
    const nowMs = this.#clock.nowMs();
    this.#end();
    this.#attempts?.abort(error, result === 'timeout' ? fairMs : undefined);
    this.#body?.end(result);
    if (unsettled) {
      this.#tellBreaker(result, nowMs);
      this.#settle(result === 'timeout' ? 'timeout' : outcomeOf(error), 0, nowMs);
    } else if (this.grpc?.headAtMs !== undefined) this.#settleGrpc(outcomeOf(error), 0, this.grpc.headAtMs);
    this.#handler.onError(error);
  }

  #send(body: Buffer | Upload | null, nowMs: number): void {
    if (this.#callee === undefined || this.remainingMs(nowMs) <= 0) {
      this.#timeOut(true);
      return;
    }
    this.#callee.budget.earn(this.#settings.retry, this.#callee.bulkhead.inFlight);
    this.#attempts = new Attempts(this.#request, body, this.#callee, this);
    if (this.#isQuiet()) this.#deadline.pause(nowMs, orUnlimited(this.#settings.idleTimeout));
    this.#attempts.start(this.#circuit?.breaker.state === 'half-open', nowMs);
  }

  /** Only silence and its caller's deadline can end it now. */
  #isQuiet(): boolean {
    return this.grpc?.mayBeQuiet === true && this.#attempts !== undefined;
  }

  #outcomeOf(status: number): Outcome {
    return this.#settings.failureStatuses.includes(status) ? 'failure' : 'success';
  }

  #waitsForUs(): boolean {
    return this.#upload?.keepsUpstreamWaiting === true || this.#attempts?.winner?.paused === true;
  }

  #resultOfOwnLimit(): AttemptResult {
    const tooSoon = this.#clock.nowMs() - this.#startedAtMs < FAIR_BEFORE_SIGNAL_MS;
    if (this.#attempts === undefined || tooSoon || this.#waitsForUs()) return 'none';
    if (this.#state === 'waiting') return 'timeout';
    // The program may mean to read a stream for just so long, so this is never held against the whole service.
    return this.#attempts.winner?.isEventStream ? 'none' : 'error';
  }

  #timeOut(excused: boolean): void {
    const error = new TimeoutError(this.service, 'timeout', this.#allowed.statedMs);
    this.fail(error, excused || this.#attempts === undefined ? 'none' : 'timeout');
  }

  /** A body that nobody reads must not keep a finished program running. */
  #rest(): false {
    this.#deadline.moveTo(this.#surroundings.restingClock);
    return false;
  }

  #tellBreaker(result: AttemptResult, nowMs: number): void {
    this.#circuit?.record(this.#ticket, verdictOf(result), this.#attempts?.backend, nowMs);
  }

  #settle(outcome: Outcome, status: number, nowMs: number): void {
    this.#callee?.callSettled(outcome, nowMs - this.#startedAtMs, status, this.#attempts?.backend?.instance);
    this.#place?.leave();
  }

  #settleGrpc(outcome: Outcome, status: number, headAtMs: number): void {
    this.#callee?.grpcMethods.answerEnded(this.#request.path, this.#clock.nowMs() - headAtMs, status === 200);
    this.#settle(outcome, status, headAtMs);
  }

  #end(): void {
    const { body } = this.#request;
    this.#state = 'ended';
    this.#deadline.stop();
    this.grpc?.stop();
    this.#surroundings.open.remove(this.#amongOpen);
    if (this.#upload !== undefined) this.#upload.release();
    else if (body !== null && !Buffer.isBuffer(body)) body.on('error', () => {}).resume();
    this.#callee?.callEnded();
  }
}
