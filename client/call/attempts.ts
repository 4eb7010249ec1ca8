import type { Duplex } from 'node:stream';
import type { Cancel } from '../../core/clock.js';
import { toError } from '../../core/errors.js';
import type { Backend } from '../balancing/backend.js';
import type { AttemptResult } from '../balancing/track-record.js';
import { orUnlimited } from '../resilience/deadline.js';
import { BadRequestError, ConnectionError, NoInstanceError } from '../transport/errors.js';
import type { CallHandler, CallRequest } from '../transport/request.js';
import { Upload } from '../transport/upload.js';
import { Attempt, type AttemptOwner, type ResponseSink } from './attempt.js';
import type { Callee } from './callee.js';
import { type Failure, RESULTS, reasonFor } from './failure.js';
import { type GrpcCall, judgedStatus } from './grpc.js';
import { HeldResponse } from './held-response.js';
import type { RetryReason } from './reports.js';
import { asksToWait, isRepeatable, RetryPolicy } from './retry-policy.js';

/** How long a retry waits for the body of the response that it replaces. */
const HOLD_LIMIT_MS = 250;
/** A connection that is given less than this, and is not open yet, does not show an address to be unreachable. */
const ORDINARY_CONNECT_MS = 100;
/** No server limits the time for a request's body to less than this. */
const DRAGGING_UPLOAD_MS = 1000;
const OVERTAKEN = new Error('Another attempt took its place.');

/** The layer above: it sees one response or one failure, however many attempts were made. */
export interface AttemptsOwner extends ResponseSink, Required<Pick<CallHandler, 'onResponse' | 'onUpgrade'>> {
  remainingMs(nowMs: number): number;
  readonly grpc: GrpcCall | undefined;
  onQuiet(): boolean;
  resultOf(status: number, nowMs: number): AttemptResult;
  fail(error: Error, result: AttemptResult): void;
  readonly inCallerContext: AttemptOwner['inCallerContext'];
}

/** The attempts of one call: the first, its retries, and a hedge. */
export class Attempts implements AttemptOwner {
  readonly request: CallRequest;
  readonly callee: Callee;
  readonly body: Buffer | Upload | null;
  /** The one that answered, or else the last one tried. */
  backend: Backend | undefined;
  /** The one whose response the caller gets, unless that was held. */
  winner: Attempt | undefined;
  readonly #owner: AttemptsOwner;
  readonly #made: Attempt[] = [];
  #policy: RetryPolicy | undefined;
  #lastResponse: HeldResponse | undefined;
  /** For the hedge, a held response or a back-off: never more than one at a time. */
  #cancelTimer: Cancel | undefined;
  /** Checked before anything starts, since an event's listener may abort the call at any step. */
  #over = false;

  constructor(request: CallRequest, body: Buffer | Upload | null, callee: Callee, owner: AttemptsOwner) {
    this.request = request;
    this.body = body;
    this.callee = callee;
    this.#owner = owner;
  }

  get inCallerContext(): AttemptOwner['inCallerContext'] {
    return this.#owner.inCallerContext;
  }

  start(isProbe: boolean, nowMs: number): void {
    const { request, callee } = this;
    const { hedgeAfter } = callee.settings;
    let backend: Backend | undefined;
    try {
      backend = callee.pick(request, isProbe, nowMs);
    } catch (error) {
      this.#owner.fail(toError(error), 'none');
      return;
    }
    if (backend === undefined) {
      this.#owner.fail(new NoInstanceError(callee.service), 'none');
      return;
    }
    if (hedgeAfter > 0 && this.#mayHedge()) this.#after(hedgeAfter, () => this.#hedge());
    this.#attempt(backend, false, nowMs);
  }

  /** Ends whatever is still running. Instances that have had `fairMs` without answering are blamed for it. */
  abort(reason: Error, fairMs = Number.POSITIVE_INFINITY, spared?: Attempt): void {
    this.#over = true;
    this.#cancelTimer?.();
    for (const attempt of this.#made) {
      if (attempt === spared) continue;
      const unanswered = attempt.state === 'waiting';
      attempt.abort(reason);
      if (!unanswered) continue;
      const late = attempt.sent || attempt.givenMs < ORDINARY_CONNECT_MS ? 'timeout' : 'unreachable';
      this.#judge(attempt, attempt.givenMs >= fairMs ? late : 'none');
    }
  }

  patienceMs(nowMs: number): number {
    const grpcMs = this.#owner.grpc?.remainingMs(nowMs);
    if (grpcMs !== undefined) return grpcMs;
    // The deadline is paused during an upload, and nobody knows for how long.
    if (this.body instanceof Upload && !this.body.complete) return Number.POSITIVE_INFINITY;
    return Math.min(this.#owner.remainingMs(nowMs), orUnlimited(this.callee.settings.attemptTimeout));
  }

  onResponse(attempt: Attempt, status: number, headers: Buffer[], resume: () => void, text: string): boolean {
    const judged = judgedStatus(this.request, status, headers);
    const result = this.#owner.resultOf(judged, attempt.settledAtMs);
    // A good response is judged by its body too, which the owner follows.
    if (result !== 'ok') this.#judge(attempt, result);
    const retried = this.request.ownRetry?.statuses ?? this.callee.settings.retry.statuses;
    if (retried.includes(judged) && this.#hold(attempt, status, headers, text)) {
      return true;
    }
    this.#accept(attempt);
    attempt.sink = this.#owner;
    return this.#owner.onResponse(status, headers, resume, text);
  }

  onUpgrade(attempt: Attempt, status: number, headers: Buffer[], socket: Duplex): void {
    this.#judge(attempt, 'ok');
    this.#accept(attempt);
    this.#owner.onUpgrade(status, headers, socket);
  }

  onFailure(attempt: Attempt, failure: Failure, cause: Error): void {
    const { service } = this.callee;
    if (failure === 'invalid') {
      this.#owner.fail(new BadRequestError(service, cause.message, { cause }), 'none');
      return;
    }
    if (attempt.sent && this.#owner.grpc?.isDue(attempt.settledAtMs)) {
      this.#judge(attempt, 'none');
      this.#owner.grpc.expire();
      return;
    }
    if (failure === 'shortage') {
      this.callee.onShortage(cause);
      attempt.backend.pool.onShortage(attempt.settledAtMs);
    }
    const racing = this.#racing();
    const gaveUpOnUs = this.#draggedOn(attempt);
    const reason = reasonFor(failure, attempt);
    const delayMs =
      racing || reason === 'oversized'
        ? undefined
        : this.#grantRetry(attempt, failure === 'shortage' ? failure : reason);
    // Closing an idle connection is a server's right, so long as it costs the caller nothing.
    const harmless =
      attempt.overslept || gaveUpOnUs || (failure === 'stale-connection' && delayMs !== undefined);
    const result = harmless ? 'none' : RESULTS[failure];
    this.#judge(attempt, result);
    if (racing) return;
    const sent = this.#made.some((made) => made.sent);
    const error = failure === 'timeout' ? cause : new ConnectionError(service, sent, cause);
    if (delayMs === undefined || reason === 'oversized') this.#giveUp(error, result);
    else this.#retry(attempt, reason, delayMs, () => this.#giveUp(error, result));
  }

  onQuiet(): boolean {
    return this.#owner.onQuiet();
  }

  /** Servers drop a request whose body is too long in coming. */
  #draggedOn({ sent, givenMs }: Attempt): boolean {
    const { body } = this;
    return sent && givenMs >= DRAGGING_UPLOAD_MS && body instanceof Upload && body.keepsUpstreamWaiting;
  }

  #judge(attempt: Attempt, result: AttemptResult): void {
    const hung = result === 'none' && this.#owner.grpc?.hungOn(attempt, this.callee.grpcMethods);
    this.callee.learn(attempt, hung ? 'error' : result, this.request, attempt.latencyMs, attempt.settledAtMs);
  }

  #attempt(backend: Backend, needsFresh: boolean, nowMs: number): void {
    if (this.#over) return;
    const attempt = new Attempt(this, backend, this.#made.length + 1, needsFresh, nowMs);
    this.#made.push(attempt);
    this.backend = backend;
    this.callee.using(backend, this.request, nowMs);
    attempt.start();
  }

  #accept(winner: Attempt): void {
    this.backend = winner.backend;
    this.winner = winner;
    this.abort(OVERTAKEN, undefined, winner);
  }

  #racing(): boolean {
    return this.#made.some(({ state }) => state === 'waiting');
  }

  #tried(): Backend[] {
    return this.#made.map(({ backend }) => backend);
  }

  #retryPolicy(): RetryPolicy {
    this.#policy ??= new RetryPolicy(this.request, this.callee);
    return this.#policy;
  }

  #grantRetry(failed: Attempt, reason: RetryReason | 'shortage'): number | undefined {
    const upload = this.body instanceof Upload ? this.body : undefined;
    const remainingMs = this.#owner.remainingMs(failed.settledAtMs);
    const delayMs = this.#retryPolicy().grant(failed, reason, upload?.replayable ?? true, remainingMs);
    if (delayMs !== undefined) upload?.rewind();
    return delayMs;
  }

  /** Reads a retryable response aside, which frees its connection. False if it must be the answer. */
  #hold(attempt: Attempt, status: number, headers: Buffer[], text: string): boolean {
    const racing = this.#racing();
    const barred = asksToWait(headers, this.callee.clock);
    const hasWayOn = !barred || this.#retryPolicy().bar(attempt);
    const delayMs = !racing && hasWayOn ? this.#grantRetry(attempt, 'status') : undefined;
    if (!racing && delayMs === undefined) return false;
    const held: HeldResponse = new HeldResponse(status, headers, text, (complete) => {
      if (complete) this.#lastResponse = held;
      if (delayMs === undefined) return;
      this.#retry(attempt, 'status', delayMs, () =>
        this.#giveUp(new NoInstanceError(this.callee.service), 'failure'),
      );
    });
    attempt.sink = held;
    if (!racing) this.#after(HOLD_LIMIT_MS, () => attempt.onError(OVERTAKEN));
    return true;
  }

  #retry(failed: Attempt, reason: RetryReason, delayMs: number, giveUp: () => void): void {
    // Never at once: undici's parser, which may be below us on the stack, is not re-entrant.
    this.#after(delayMs, () => {
      const nowMs = this.callee.clock.nowMs();
      if (this.#owner.remainingMs(nowMs) <= 0) return;
      const backend = this.#policy?.destination(failed, reason, this.#tried(), nowMs);
      if (backend === undefined) {
        giveUp();
        return;
      }
      this.callee.retrying(failed.instance, reason);
      this.#attempt(backend, reason === 'stale-connection', nowMs);
    });
  }

  #giveUp(error: Error, result: AttemptResult): void {
    if (this.#lastResponse === undefined) {
      this.#owner.fail(error, result);
      return;
    }
    this.abort(OVERTAKEN);
    this.#lastResponse.replay(this.#owner);
  }

  #mayHedge(): boolean {
    const { request, body, callee } = this;
    // No other instance has the caller's session.
    if (request.stickyTag !== undefined || request.instanceId !== undefined) return false;
    return (
      !(body instanceof Upload) && request.upgrade === undefined && isRepeatable(request, callee.settings)
    );
  }

  #hedge(): void {
    const { request, callee, backend: slow } = this;
    const nowMs = callee.clock.nowMs();
    const backend = callee.balancer.select(request, nowMs).pickUntried(request, this.#tried(), nowMs);
    if (backend === undefined || slow === undefined || !callee.spendRetry()) return;
    callee.retrying(slow.instance, 'hedge');
    this.#attempt(backend, false, nowMs);
  }

  /** A task may run a user's own rule. If that throws, the call fails and the process lives. */
  #after(delayMs: number, task: () => void): void {
    if (this.#over) return;
    this.#cancelTimer?.();
    const guarded = (): void => {
      try {
        task();
      } catch (error) {
        this.#owner.fail(toError(error), 'none');
      }
    };
    this.#cancelTimer = delayMs === 0 ? soon(guarded) : this.callee.clock.after(delayMs, guarded);
  }
}

function soon(task: () => void): Cancel {
  const immediate = setImmediate(task);
  return () => clearImmediate(immediate);
}
