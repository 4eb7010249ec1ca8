import type { Duplex } from 'node:stream';
import type { Clock } from '../../core/clock.js';
import { toError } from '../../core/errors.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { REFUSED, type Verdict } from '../resilience/breaker.js';
import type { BulkheadGuest } from '../resilience/bulkhead.js';
import { Deadline, type DeadlineOwner, orUnlimited } from '../resilience/deadline.js';
import {
  abortError,
  BadRequestError,
  BreakerOpenError,
  BulkheadFullError,
  ConnectionError,
  TimeoutError,
} from '../transport/errors.js';
import type { CallControl, CallHandler, CallRequest } from '../transport/request.js';
import { Upload, type UploadListener } from '../transport/upload.js';
import { Attempts, type AttemptsOwner } from './attempts.js';
import type { Callee } from './callee.js';
import { type Outcome, outcomeOf } from './reports.js';
import { isRepeatable } from './retry-policy.js';

/** A caller's deadline below this share of the service's timeout is too short to blame the service for. */
const FAIR_SHARE_OF_TIMEOUT = 0.9;
/** An upstream that was told the deadline gives up about this long before it, with an error status. */
const GIVING_UP_EARLY_MS = 25;

/**
 * One call, from arrival to the end of its response: deadline, breaker and bulkhead, then its attempts.
 * However it ends, it passes once through `#settle`, which returns its place and gives its verdict.
 */
export class GuardedCall implements CallControl, BulkheadGuest, UploadListener, AttemptsOwner, DeadlineOwner {
  readonly #request: CallRequest;
  readonly #handler: CallHandler;
  readonly #settings: ServiceSettings;
  readonly #clock: Clock;
  readonly #startedAtMs: number;
  readonly #deadline: Deadline;
  #state: 'waiting' | 'responding' | 'ended' = 'waiting';
  #callee: Callee | undefined;
  #ticket = REFUSED;
  #inBulkhead = false;
  #upload: Upload | undefined;
  #attempts: Attempts | undefined;

  constructor(request: CallRequest, handler: CallHandler, settings: ServiceSettings, clock: Clock) {
    const ownLimitMs = orUnlimited(request.timeoutMs ?? settings.timeout);
    const limitMs = Math.min(ownLimitMs, request.callerTimeoutMs ?? ownLimitMs);
    this.#request = request;
    this.#handler = handler;
    this.#settings = settings;
    this.#clock = clock;
    this.#startedAtMs = clock.nowMs();
    this.#deadline = new Deadline(clock, limitMs, this);
    this.#deadline.run(this.#startedAtMs);
  }

  get ended(): boolean {
    return this.#state === 'ended';
  }

  /** `nowMs` is for a call that had to wait for its service to be looked up. */
  begin(callee: Callee, nowMs: number = this.#startedAtMs): void {
    this.#callee = callee;
    callee.callBegan();
    this.#ticket = callee.breaker.admit(nowMs);
    if (this.#ticket === REFUSED) {
      this.fail(new BreakerOpenError(callee.service), 'none');
      return;
    }
    const entry = callee.bulkhead.enter(this);
    this.#inBulkhead = entry !== 'refused';
    if (entry === 'admitted') this.onAdmitted(nowMs);
    else if (entry === 'refused') this.fail(new BulkheadFullError(callee.service), 'none');
  }

  onAdmitted(nowMs: number = this.#clock.nowMs()): void {
    const { body } = this.#request;
    if (body === null || Buffer.isBuffer(body)) {
      this.#send(body, nowMs);
      return;
    }
    const keepBytes = isRepeatable(this.#request, this.#settings) ? this.#settings.retry.maxBodySize : 0;
    this.#upload = new Upload(body, keepBytes, this);
  }

  onUploadReady(body: Buffer | Upload): void {
    const nowMs = this.#clock.nowMs();
    if (body instanceof Upload) this.#limitIdleness(nowMs);
    this.#send(body, nowMs);
  }

  onUploadMoved(): void {
    this.#deadline.moved();
  }

  onUploadEnd(): void {
    if (this.#state === 'waiting') this.#deadline.run(this.#clock.nowMs());
  }

  onUploadError(cause: Error): void {
    this.fail(new BadRequestError(this.#request.service, 'its body broke off', { cause }), 'none');
  }

  remainingMs(nowMs: number): number {
    return this.#deadline.remainingMs(nowMs);
  }

  verdictOn(status: number, nowMs: number): Verdict {
    if (!this.#settings.failureStatuses.includes(status)) return 'success';
    return this.#hurried && this.remainingMs(nowMs) < GIVING_UP_EARLY_MS ? 'none' : 'failure';
  }

  onResponse(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    if (this.#state !== 'waiting') return false;
    const nowMs = this.#clock.nowMs();
    const verdict = this.verdictOn(status, nowMs);
    this.#state = 'responding';
    this.#limitIdleness(nowMs);
    this.#settle(verdict === 'success' ? 'success' : 'failure', verdict, status, nowMs);
    try {
      return !this.ended && this.#handler.onResponse(status, headers, resume, statusText);
    } catch (error) {
      this.abort(toError(error));
      return false;
    }
  }

  onData(chunk: Buffer): boolean {
    this.#deadline.moved();
    try {
      return !this.ended && this.#handler.onData(chunk);
    } catch (error) {
      this.abort(toError(error));
      return false;
    }
  }

  onEnd(trailers: Buffer[]): void {
    if (this.ended) return;
    this.#end();
    try {
      this.#handler.onEnd(trailers);
    } catch (error) {
      this.#handler.onError(toError(error));
    }
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    this.#end();
    this.#settle('success', 'success', status, this.#clock.nowMs());
    try {
      if (this.#handler.onUpgrade === undefined) throw new TypeError('The handler takes no upgrade.');
      this.#handler.onUpgrade(status, headers, socket);
    } catch (error) {
      socket.destroy();
      this.#handler.onError(toError(error));
    }
  }

  onCutOff(cause: Error): void {
    this.fail(new ConnectionError(this.#request.service, true, cause), 'none');
  }

  onExpiry(idle: boolean): void {
    if (!idle) {
      this.#timeOut();
      return;
    }
    const error = new TimeoutError(this.#request.service, 'idleTimeout', this.#settings.idleTimeout);
    this.fail(error, this.#upload?.awaitsCaller ? 'none' : 'failure');
  }

  abort(reason?: Error): void {
    if (!this.ended) this.fail(reason ?? abortError(), 'none');
  }

  fail(error: Error, verdict: Verdict): void {
    if (this.ended) return;
    const unsettled = this.#state === 'waiting';
    this.#end();
    this.#attempts?.abort(error, verdict);
    if (unsettled) this.#settle(outcomeOf(error), verdict, 0, this.#clock.nowMs());
    this.#handler.onError(error);
  }

  /** The caller allows less time than the service is entitled to. */
  get #hurried(): boolean {
    const { callerTimeoutMs } = this.#request;
    const fairMs = orUnlimited(this.#settings.timeout) * FAIR_SHARE_OF_TIMEOUT;
    return callerTimeoutMs === this.#deadline.limitMs && callerTimeoutMs < fairMs;
  }

  #send(body: Buffer | Upload | null, nowMs: number): void {
    if (this.#callee === undefined || this.remainingMs(nowMs) <= 0) {
      this.#timeOut();
      return;
    }
    this.#callee.budget.earn(this.#settings.retry, this.#callee.bulkhead.inFlight);
    this.#attempts = new Attempts(this.#request, body, this.#callee, this);
    this.#attempts.start(nowMs);
  }

  #timeOut(): void {
    const error = new TimeoutError(this.#request.service, 'timeout', Math.max(this.#deadline.limitMs, 0));
    this.fail(error, this.#attempts === undefined || this.#hurried ? 'none' : 'failure');
  }

  /** While a body streams, in either direction, only its silence is limited. */
  #limitIdleness(nowMs: number): void {
    this.#deadline.pause(nowMs, orUnlimited(this.#settings.idleTimeout));
  }

  #settle(outcome: Outcome, verdict: Verdict, status: number, nowMs: number): void {
    const callee = this.#callee;
    if (callee === undefined) return;
    callee.breaker.record(this.#ticket, verdict, nowMs);
    callee.callSettled(outcome, nowMs - this.#startedAtMs, status, this.#attempts?.instance);
    if (this.#inBulkhead) callee.bulkhead.leave(this);
  }

  #end(): void {
    const { body } = this.#request;
    this.#state = 'ended';
    this.#deadline.stop();
    if (this.#upload !== undefined) this.#upload.release();
    else if (body !== null && !Buffer.isBuffer(body)) body.on('error', () => {}).resume();
    this.#callee?.callEnded();
  }
}
