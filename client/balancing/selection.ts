import type { Random } from '../../core/clock.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { CallRequest } from '../transport/request.js';
import type { Backend } from './backend.js';
import type { HashRing } from './hash-ring.js';
import type { Circles } from './narrowing.js';
import { around } from './rotation.js';
import { builtInPicker, customPicker, type Picker, type Rule } from './rules.js';

/** Ribbon's figure for how far its availability filter looks. */
const MOST_PASSED_OVER = 10;

/** Chooses among a fixed set of instances. It is made anew whenever that set would change. */
export class Selection {
  readonly circles: Circles;
  readonly #settings: ServiceSettings;
  readonly #random: Random;
  readonly #rule: Rule | undefined;
  readonly #ring: () => HashRing;
  #pickFirst: Picker | undefined;
  #pickOtherZone: Picker | undefined;

  constructor(
    circles: Circles,
    settings: ServiceSettings,
    random: Random,
    rule: Rule | undefined,
    ring: () => HashRing,
  ) {
    this.circles = circles;
    this.#settings = settings;
    this.#random = random;
    this.#rule = rule;
    this.#ring = ring;
  }

  pick(request: CallRequest, nowMs: number): Backend | undefined {
    const { first, otherZones } = this.circles;
    if (first.length === 0) return undefined;
    this.#pickFirst ??= this.#picker(first);
    const chosen = this.#withRoom(this.#pickFirst(request, nowMs));
    const { maxLoad } = this.#settings.zone;
    if (otherZones.length === 0 || maxLoad === 0 || chosen.inFlight < maxLoad) return chosen;
    this.#pickOtherZone ??= this.#picker(otherZones);
    const remote = this.#pickOtherZone(request, nowMs);
    return remote.inFlight < chosen.inFlight ? remote : chosen;
  }

  /** A healthy instance that this call has not tried. It leaves the rule's turns alone. */
  pickUntried(request: CallRequest, tried: readonly Backend[], nowMs: number): Backend | undefined {
    const { first, otherZones } = this.circles;
    return this.#untried(first, request, tried, nowMs) ?? this.#untried(otherZones, request, tried, nowMs);
  }

  pickLastResort(request: CallRequest, tried: readonly Backend[], nowMs: number): Backend | undefined {
    return this.#untried(this.circles.all, request, tried, nowMs);
  }

  #picker(backends: readonly Backend[]): Picker {
    if (this.#rule !== undefined) return customPicker(backends, this.#rule);
    return builtInPicker(backends, this.#random, this.#settings, this.#ring);
  }

  #withRoom(chosen: Backend): Backend {
    const limit = this.#settings.maxRequestsPerInstance;
    if (limit === 0 || chosen.inFlight < limit) return chosen;
    return this.#search(this.circles.first, MOST_PASSED_OVER, ({ inFlight }) => inFlight < limit) ?? chosen;
  }

  #untried(
    backends: readonly Backend[],
    request: CallRequest,
    tried: readonly Backend[],
    nowMs: number,
  ): Backend | undefined {
    const isUntried = (backend: Backend): boolean => !tried.includes(backend);
    if (this.#rule === undefined) return this.#search(backends, tried.length + 1, isUntried);
    const untried = backends.filter(isUntried);
    return untried.length === 0 ? undefined : customPicker(untried, this.#rule)(request, nowMs);
  }

  /** Looks at up to `steps` neighbours, from a random place. */
  #search(
    backends: readonly Backend[],
    steps: number,
    fits: (backend: Backend) => boolean,
  ): Backend | undefined {
    const start = Math.floor(this.#random() * backends.length);
    for (let step = 0; step < Math.min(steps, backends.length); step++) {
      const backend = around(backends, start + step);
      if (fits(backend)) return backend;
    }
    return undefined;
  }
}
