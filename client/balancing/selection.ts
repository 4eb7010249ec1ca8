import { stickyOf } from '../../core/settings/schema/services.js';
import type { CallRequest } from '../transport/request.js';
import type { Backend } from './backend.js';
import { type Circles, preferring } from './narrowing.js';
import { around } from './rotation.js';
import { builtInPicker, customPicker, type Picker, type PickerParts, type Rule } from './rules.js';
import { stickyTagOf } from './sticky.js';

/** Ribbon's figure for how far its availability filter looks. */
const MOST_PASSED_OVER = 10;

/** Chooses among a fixed set of instances. It is made anew whenever that set would change. */
export class Selection {
  readonly circles: Circles;
  readonly #parts: PickerParts;
  readonly #rule: Rule | undefined;
  #pickFirst: Picker | undefined;
  #pickOtherZone: Picker | undefined;
  #byStickyTag: Map<string, Backend> | undefined;
  #skipsTurn = false;

  constructor(circles: Circles, parts: PickerParts, rule: Rule | undefined) {
    this.circles = circles;
    this.#parts = parts;
    this.#rule = rule;
  }

  pick(request: CallRequest, nowMs: number): Backend | undefined {
    const { first, otherZones } = this.circles;
    if (first.length === 0) return undefined;
    const own = this.#askedFor(request);
    if (own !== undefined) return own;
    this.#pickFirst ??= this.#picker(first);
    if (this.#skipsTurn) this.#pickFirst(request, nowMs);
    this.#skipsTurn = false;
    const chosen = this.#withRoom(this.#pickFirst(request, nowMs));
    const { maxLoad } = this.#parts.settings.zone;
    if (otherZones.length === 0 || maxLoad === 0 || chosen.inFlight < maxLoad) return chosen;
    this.#pickOtherZone ??= this.#picker(otherZones);
    const remote = this.#pickOtherZone(request, nowMs);
    return remote.inFlight < chosen.inFlight && remote.record.servesAsWellAs(chosen.record) ? remote : chosen;
  }

  skipTurn(): void {
    this.#skipsTurn = this.#rule === undefined;
  }

  /** For the probe of an open breaker: the instance that was tried longest ago, so a newcomer first. */
  pickForProbe(request: CallRequest, nowMs: number): Backend | undefined {
    const candidates = preferring(
      this.circles.all,
      ({ instance, answersPings }) => answersPings && !instance.suspect,
    );
    // A user's rule may know that only some instances can serve this call.
    if (this.#rule !== undefined || candidates.length === 0) return this.pick(request, nowMs);
    return candidates.reduce((a, b) => (b.triedAtMs < a.triedAtMs ? b : a));
  }

  /** A healthy instance that this call has not tried. It leaves the rule's turns alone. */
  pickUntried(request: CallRequest, tried: readonly Backend[], nowMs: number): Backend | undefined {
    const { first, otherZones, standbys } = this.circles;
    const untried = [first, otherZones, standbys].map((circle) => without(circle, tried));
    // A call that has been let down once is no call to probe with.
    const inRotation = untried.find((circle) => circle.some(({ standing }) => !standing.ejected));
    return this.#surest(inRotation ?? untried.flat(), request, nowMs);
  }

  pickLastResort(request: CallRequest, tried: readonly Backend[], nowMs: number): Backend | undefined {
    return this.#surest(without(this.circles.all, tried), request, nowMs);
  }

  #askedFor({ stickyTag, instanceId }: CallRequest): Backend | undefined {
    if (stickyTag !== undefined) return this.#stickyBackend(stickyTag);
    if (instanceId === undefined) return undefined;
    return this.#mayBeAskedFor().find(({ instance }) => instance.id === instanceId);
  }

  /** While all are in trouble, a caller keeps its own if the others would be called anyway. */
  #mayBeAskedFor(): Backend[] {
    const isUsable = (backend: Backend): boolean =>
      !backend.instance.suspect && backend.answersPings && !backend.standing.ejected;
    return [...this.circles.peers.filter(isUsable), ...this.circles.first];
  }

  /** A caller stays whatever the weights, zones and load, so that a weight of 0 lets its sessions run out. */
  #stickyBackend(tag: string): Backend | undefined {
    const sticky = stickyOf(this.#parts.settings);
    if (sticky === undefined) return undefined;
    this.#byStickyTag ??= new Map(
      this.#mayBeAskedFor().map((backend) => [stickyTagOf(backend.instance, sticky), backend]),
    );
    return this.#byStickyTag.get(tag);
  }

  #surest(backends: readonly Backend[], request: CallRequest, nowMs: number): Backend | undefined {
    if (backends.length === 0) return undefined;
    const reachable = preferring(backends, ({ record }) => record.last !== 'unreachable');
    const inRotation = preferring(reachable, ({ standing }) => !standing.ejected);
    const proven = preferring(inRotation, ({ record }) => record.hasAnswered && record.failuresInARow === 0);
    // A user's rule sees every instance that it could fairly choose.
    return this.#picker(this.#rule === undefined ? proven : inRotation)(request, nowMs);
  }

  #picker(backends: readonly Backend[]): Picker {
    return this.#rule === undefined
      ? builtInPicker(backends, this.#parts)
      : customPicker(backends, this.#rule);
  }

  /** Looks at a few neighbours, from a random place. */
  #withRoom(chosen: Backend): Backend {
    const limit = this.#parts.settings.maxRequestsPerInstance;
    if (limit === 0 || chosen.inFlight < limit) return chosen;
    const { first } = this.circles;
    const start = Math.floor(this.#parts.random() * first.length);
    for (let step = 0; step < Math.min(MOST_PASSED_OVER, first.length); step++) {
      const other = around(first, start + step);
      if (other.inFlight < limit && other.record.servesAsWellAs(chosen.record)) return other;
    }
    return chosen;
  }
}

function without(backends: readonly Backend[], tried: readonly Backend[]): readonly Backend[] {
  const left = new Set(tried);
  return backends.filter((backend) => !left.has(backend));
}
