import type { ChainLink } from '../../core/chain.js';
import type { AttemptResult } from '../balancing/track-record.js';
import type { CallRequest } from '../transport/request.js';
import type { Attempt } from './attempt.js';
import { verdictOf } from './blame.js';
import type { Callee, OpenBody } from './callee.js';
import type { Circuit } from './circuit.js';

/** A body that lasts this long is a stream. It counts as a success then, and not only when it ends. */
const STREAM_AFTER_MS = 1000;
/** A response that took longer than this to end says nothing about speed. */
const LONGEST_TIMED_MS = 10_000;
/** Most bodies take less, and those are not worth a look at their type. */
const BRIEF_BODY_MS = 5;

/** A response whose status was good. Its instance and the breaker hear of it when its body has shown the same. */
export class GoodBody implements OpenBody {
  readonly #attempt: Attempt;
  readonly #request: CallRequest;
  readonly #amongOpen: ChainLink<OpenBody>;
  readonly #callee: Callee;
  readonly #circuit: Circuit;
  readonly #ticket: number;
  #isStream = false;

  constructor(attempt: Attempt, request: CallRequest, callee: Callee, circuit: Circuit, ticket: number) {
    this.#attempt = attempt;
    this.#request = request;
    this.#callee = callee;
    this.#circuit = circuit;
    this.#ticket = ticket;
    this.#amongOpen = callee.openBodies.add(this);
  }

  ripen(nowMs: number): boolean {
    if (this.#isStream || nowMs - this.#attempt.settledAtMs < STREAM_AFTER_MS) return false;
    this.#isStream = true;
    this.#conclude('ok', this.#isPacedByOthers() ? this.#attempt.latencyMs : -1, nowMs);
    return true;
  }

  /** `none` is for a caller that left. That is no failure, but the time that it had waited counts. */
  end(result: AttemptResult): void {
    const attempt = this.#attempt;
    const nowMs = this.#callee.clock.nowMs();
    const bodyMs = nowMs - attempt.settledAtMs;
    const headersTell = bodyMs >= BRIEF_BODY_MS ? this.#isPacedByOthers() : attempt.everPaused;
    const wholeMs = attempt.latencyMs >= 0 && bodyMs < LONGEST_TIMED_MS ? attempt.latencyMs + bodyMs : -1;
    const broke = result !== 'ok' && result !== 'none';
    if (broke) this.ripen(nowMs);
    if (!this.#isStream) {
      this.#conclude(broke ? result : 'ok', headersTell ? attempt.latencyMs : wholeMs, nowMs);
      return;
    }
    if (!headersTell) attempt.backend.record.time(result, wholeMs, nowMs);
    // Streams fall quiet, and are cut by every deploy. That shows something only if its peers' streams are not.
    if (broke && result !== 'refusal') this.#callee.learn(attempt, 'error', this.#request, -1, nowMs);
  }

  /** Its reader or its events set the body's pace, so only the headers show the instance's. */
  #isPacedByOthers(): boolean {
    return this.#attempt.everPaused || this.#attempt.isEventStream;
  }

  #conclude(result: AttemptResult, latencyMs: number, nowMs: number): void {
    const attempt = this.#attempt;
    this.#callee.openBodies.remove(this.#amongOpen);
    this.#callee.learn(attempt, result, this.#request, latencyMs, nowMs);
    this.#circuit.record(this.#ticket, verdictOf(result), attempt.backend, nowMs);
  }
}
