import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { CallRequest } from '../transport/request.js';
import type { Backend } from './backend.js';
import { type BadKind, Comparison, ResultCounts } from './comparison.js';
import { isSelective } from './narrowing.js';
import { hashKeyOf } from './rules.js';
import type { EjectionReason } from './standing.js';
import { type AttemptResult, isFailure } from './track-record.js';

const KINDS: readonly BadKind[] = ['errors', 'bad'];
/** An instance plainly differs when its rate is this far above its peers'. */
const PLAIN_GAP = 0.05;
/** The same for refusals to callers that its peers do not share, who may simply deserve them. */
const PLAIN_GAP_FOR_OWN_CALLERS = 0.5;
/**
 * Chance gives the first once in 8,000 tries, and beside clean peers it takes about eight errors. Sound
 * instances give 4xx answers all day, so those must show more.
 */
const LEAST_EVIDENCE: Readonly<Record<BadKind, number>> = { errors: 9, bad: 13 };
/** Suspicions that came to nothing raise that bar, since each was a try. They fade over this time. */
const FALSE_ALARM_MEMORY_MS = 600_000;
/** Only new evidence is doubted, or skipping turns could keep the peers from giving any. */
const EVIDENCE_PER_DOUBT = 3;
const TRIAL_CALLS = 50;
/** A bad probe proves nothing while the peers give this share of their callers the same. */
const COMMON_RATE = 0.1;
/** The rate of passing failures follows about this many attempts. */
const SPORADIC_ATTEMPTS = 64;
/** Chance may make a run that ejects about this often, for each attempt. */
const RUN_BY_CHANCE = 1e-6;
/** However common failures are, a run this many times `ejection.failures` ejects. */
const LONGEST_RUN_FACTOR = 4;

export interface JudgeOwner {
  readonly settings: ServiceSettings;
  /** A user's rule may give each instance other callers, as one that shards does. */
  readonly hasCustomRule: boolean;
  /** `again` is for a failed probe. */
  onEjected(backend: Backend, reason: EjectionReason, forMs: number, again: boolean): void;
  onReadmitted(backend: Backend): void;
  /** The instance may only look bad because the callers' pattern keeps step with the rule's turns. */
  onDoubt(): void;
}

/** Enters each result in its instance's record, and ejects and readmits the instances of one service. */
export class Judge {
  readonly #owner: JudgeOwner;
  /** The results of the instances that are in the rotation. */
  readonly #service = new ResultCounts();
  readonly #falseAlarms = { errors: 0, bad: 0, atMs: 0 };
  /** The share of attempts that fail on an instance which then goes on to succeed. */
  #sporadicRate = 0;
  #lastDoubtAtMs = Number.NEGATIVE_INFINITY;

  constructor(owner: JudgeOwner) {
    this.#owner = owner;
  }

  learn(
    backend: Backend,
    result: AttemptResult,
    request: CallRequest,
    startedAtMs: number,
    nowMs: number,
  ): void {
    if (result === 'none') return;
    const { record, standing } = backend;
    const { ejection } = this.#owner.settings;
    const runBefore = record.failuresInARow;
    backend.count(result);
    if (!ejection.enabled) return;
    if (standing.ejected) {
      // A request from before the ejection says nothing new.
      if (startedAtMs > standing.changedAtMs) this.#learnWhileOut(backend, result, nowMs);
      return;
    }
    if (!isFailure(result)) this.#endRun(runBefore);
    // Or one caller that keeps to an instance could cost all others their sessions there.
    const isDeserved = result === 'refusal' && request.stickyTag !== undefined;
    const outlier = this.#compare(backend, isDeserved ? 'ok' : result, request, startedAtMs, nowMs);
    if (result === 'unreachable') this.#eject(backend, 'unreachable', nowMs);
    else if (this.#isLongRun(record.failuresInARow)) this.#eject(backend, 'failures', nowMs);
    else if (outlier !== undefined) this.#eject(backend, outlier, nowMs);
  }

  /** The outcome of opening a connection, with no request, to an instance that was unreachable. */
  learnReach(backend: Backend, reached: boolean, nowMs: number): void {
    if (backend.standing.ejectedFor !== 'unreachable') return;
    if (!reached) {
      if (backend.standing.probing) this.#eject(backend, 'unreachable', nowMs);
      return;
    }
    backend.record.reached();
    this.#readmit(backend, nowMs);
  }

  #learnWhileOut(backend: Backend, result: AttemptResult, nowMs: number): void {
    const { ejectedFor, probing, suspicions } = backend.standing;
    const byRate = ejectedFor === 'refusals' || ejectedFor === 'error-rate';
    const kind = ejectedFor === 'refusals' ? 'bad' : 'errors';
    const common = (suspicions[kind]?.peers.rate(kind) ?? 0) >= COMMON_RATE;
    const passes = byRate ? !isOfKind(result, kind) || (common && probing) : !isFailure(result);
    if (result === 'unreachable') {
      if (probing || ejectedFor !== result) this.#eject(backend, result, nowMs);
    } else if (passes) this.#readmit(backend, nowMs);
    else if (ejectedFor === 'unreachable') this.#eject(backend, 'failures', nowMs);
    else if (probing && ejectedFor !== undefined) this.#eject(backend, ejectedFor, nowMs);
  }

  #endRun(failures: number): void {
    const kept = 1 - 1 / SPORADIC_ATTEMPTS;
    if (failures > 0) this.#sporadicRate = 1 - (1 - this.#sporadicRate) * kept ** failures;
    this.#sporadicRate *= kept;
  }

  /** Where every instance fails now and then, a run must also be longer than chance would make it. */
  #isLongRun(run: number): boolean {
    const { failures } = this.#owner.settings.ejection;
    if (run < failures) return false;
    const byChance = this.#sporadicRate >= COMMON_RATE && this.#sporadicRate ** run > RUN_BY_CHANCE;
    return !byChance || run >= failures * LONGEST_RUN_FACTOR;
  }

  /** Gives the reason, if the instance now plainly differs from its peers. */
  #compare(
    backend: Backend,
    result: AttemptResult,
    request: CallRequest,
    startedAtMs: number,
    nowMs: number,
  ): EjectionReason | undefined {
    const { standing } = backend;
    const { suspicions } = standing;
    const key = hashKeyOf(request, this.#owner.settings);
    // A key that always gets a bad answer would get one anywhere, so it counts once.
    if (key !== undefined && standing.repeats(key, result !== 'ok')) return undefined;
    if (standing.trialCalls > 0) standing.trialCalls--;
    if (result !== 'ok') suspicions.bad ??= new Comparison(this.#service);
    if (isOfKind(result, 'errors')) suspicions.errors ??= new Comparison(this.#service);
    this.#service.add(result);
    if (suspicions.bad === undefined && suspicions.errors === undefined) return undefined;

    const hasOwnCallers = key !== undefined || isSelective(request) || this.#owner.hasCustomRule;
    let reason: EjectionReason | undefined;
    for (const kind of KINDS) {
      const comparison = suspicions[kind];
      if (comparison === undefined) continue;
      comparison.add(result);
      if (result !== 'ok') comparison.ownCallersLead += hasOwnCallers ? 1 : -1;
      const plainGap =
        kind === 'bad' && comparison.ownCallersLead > 0 ? PLAIN_GAP_FOR_OWN_CALLERS : PLAIN_GAP;
      const gap = comparison.gap(kind);
      if (gap < plainGap / 2) {
        suspicions[kind] = undefined;
        this.#noteFalseAlarm(kind, nowMs);
      } else if (
        gap >= plainGap &&
        isOfKind(result, kind) &&
        this.#convinces(comparison, kind, backend, startedAtMs, nowMs)
      ) {
        const { errors, bad } = comparison.own;
        reason ??= kind === 'errors' || errors * 2 > bad ? 'error-rate' : 'refusals';
      }
    }
    return reason;
  }

  #convinces(
    comparison: Comparison,
    kind: BadKind,
    { standing }: Backend,
    startedAtMs: number,
    nowMs: number,
  ): boolean {
    // Peers that refuse everything make few errors, and are no better for it.
    if (comparison.gap('bad') <= 0) return false;
    const bar = LEAST_EVIDENCE[kind] + Math.log1p(this.#falseAlarms[kind] * this.#fading(nowMs));
    const evidence = comparison.evidence(kind);
    const suffices = evidence >= (standing.trialCalls > 0 ? bar / 2 : bar);
    if (evidence < comparison.doubtedAt) comparison.forgetDoubts(evidence);
    // Calls that were all out before the first doubt may have kept step with the turns.
    if (suffices && startedAtMs >= comparison.firstDoubtAtMs) return true;
    const isUndoubted = comparison.firstDoubtAtMs === Number.POSITIVE_INFINITY;
    if (evidence >= comparison.doubtedAt + EVIDENCE_PER_DOUBT || (suffices && isUndoubted)) {
      comparison.doubtedAt = evidence;
      comparison.firstDoubtAtMs = Math.min(comparison.firstDoubtAtMs, nowMs);
      this.#doubt(startedAtMs, nowMs);
    }
    return false;
  }

  /** Once for all calls that were out together, or the skipped turns could add up to a whole round. */
  #doubt(startedAtMs: number, nowMs: number): void {
    if (startedAtMs < this.#lastDoubtAtMs) return;
    this.#lastDoubtAtMs = nowMs;
    this.#owner.onDoubt();
  }

  #fading(nowMs: number): number {
    return Math.exp((this.#falseAlarms.atMs - nowMs) / FALSE_ALARM_MEMORY_MS);
  }

  #noteFalseAlarm(kind: BadKind, nowMs: number): void {
    const alarms = this.#falseAlarms;
    const fading = this.#fading(nowMs);
    alarms.errors *= fading;
    alarms.bad *= fading;
    alarms.atMs = nowMs;
    alarms[kind]++;
  }

  #eject(backend: Backend, reason: EjectionReason, nowMs: number): void {
    const { standing, record } = backend;
    const again = standing.ejected;
    const peers = standing.suspicions.errors?.peers;
    const alone = !again || peers === undefined || peers.calls > peers.errors;
    // An overloaded instance times out too. It is silent only if it does so after being relieved.
    standing.silent =
      record.last === 'unreachable' ||
      (reason === 'failures' && record.last === 'cut-off') ||
      (again && record.last === 'timeout');
    const isNews = standing.ejectedFor !== reason;
    standing.eject(reason, this.#owner.settings.ejection, alone, nowMs);
    for (const kind of KINDS) standing.suspicions[kind] = new Comparison(this.#service);
    this.#owner.onEjected(backend, reason, Math.round(standing.probeAtMs - nowMs), !isNews);
  }

  #readmit(backend: Backend, nowMs: number): void {
    const { standing } = backend;
    const byRate = standing.ejectedFor === 'refusals' || standing.ejectedFor === 'error-rate';
    standing.trialCalls = byRate ? TRIAL_CALLS : 0;
    if (!byRate) for (const kind of KINDS) standing.suspicions[kind] = undefined;
    standing.readmit(nowMs);
    this.#owner.onReadmitted(backend);
  }
}

function isOfKind(result: AttemptResult, kind: BadKind): boolean {
  return result !== 'ok' && (kind === 'bad' || result !== 'refusal');
}
