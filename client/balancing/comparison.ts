import type { AttemptResult } from './track-record.js';

/** `errors` are all bad results but refusals. */
export type BadKind = 'errors' | 'bad';

export class ResultCounts {
  calls = 0;
  errors = 0;
  bad = 0;

  add(result: AttemptResult): void {
    this.calls++;
    if (result === 'ok') return;
    this.bad++;
    if (result !== 'refusal') this.errors++;
  }

  /** These counts, less a part of `other`. */
  minus(other: ResultCounts, part = 1): ResultCounts {
    const rest = new ResultCounts();
    rest.calls = this.calls - other.calls * part;
    rest.errors = this.errors - other.errors * part;
    rest.bad = this.bad - other.bad * part;
    return rest;
  }

  rate(kind: BadKind): number {
    return this.calls > 0 ? this[kind] / this.calls : 0;
  }
}

const NOTHING = new ResultCounts();
/** Older results fade once both sides have this many, which is enough to show a gap of five points. */
const ENOUGH_CALLS = 500;
/** The same for an instance whose peers are seldom called. */
const MOST_CALLS = 20_000;

/** How unlike `expected` a rate is, for each call. */
function divergence(rate: number, expected: number): number {
  const part = (seen: number, due: number): number => (seen > 0 ? seen * Math.log(seen / due) : 0);
  return part(rate, expected) + part(1 - rate, 1 - expected);
}

/**
 * One instance beside its peers, over the same stretch of time. Whatever hits the whole service, or comes
 * from its callers, shows on both sides. The peers' side is the service's count less the instance's own, so
 * no result costs a look at the list.
 */
export class Comparison {
  own = new ResultCounts();
  /** The evidence at which it was last doubted. */
  doubtedAt = 0;
  firstDoubtAtMs = Number.POSITIVE_INFINITY;
  /** How many more of its bad results went to callers that its peers do not share than to the rest. */
  ownCallersLead = 0;
  readonly #service: ResultCounts;
  #serviceAtStart: ResultCounts;

  /** It covers what is added to `service` from now on. */
  constructor(service: ResultCounts) {
    this.#service = service;
    this.#serviceAtStart = service.minus(NOTHING);
  }

  get peers(): ResultCounts {
    return this.#service.minus(this.#serviceAtStart).minus(this.own);
  }

  /** For a result that the service's counts already hold. */
  add(result: AttemptResult): void {
    this.own.add(result);
    const { calls } = this.own;
    if (calls < ENOUGH_CALLS || (calls < MOST_CALLS && this.peers.calls < ENOUGH_CALLS)) return;
    this.#serviceAtStart = this.#service.minus(this.#service.minus(this.#serviceAtStart), 0.5);
    this.own = this.own.minus(this.own, 0.5);
  }

  /** For evidence that a doubt has worn down. If it builds up again, it must be doubted again. */
  forgetDoubts(evidence: number): void {
    this.doubtedAt = evidence;
    this.firstDoubtAtMs = Number.POSITIVE_INFINITY;
  }

  /** How far the instance's rate is above its peers', from -1 to 1. */
  gap(kind: BadKind): number {
    return this.own.rate(kind) - this.peers.rate(kind);
  }

  /**
   * The log-likelihood ratio of "it differs" to "it does not": chance gives `x` about once in e^x tries.
   * It is 0 unless the instance also has twice its peers' odds, since a small gap is not worth an instance.
   */
  evidence(kind: BadKind): number {
    const { own, peers } = this;
    const [ours, theirs] = [own.rate(kind), peers.rate(kind)];
    if (peers.calls < 1 || ours <= theirs || ours * (1 - theirs) < 2 * theirs * (1 - ours)) return 0;
    const common = (own[kind] + peers[kind]) / (own.calls + peers.calls);
    return own.calls * divergence(ours, common) + peers.calls * divergence(theirs, common);
  }
}
