import { LRUCache } from 'lru-cache';
import type { Random } from '../../core/clock.js';
import type { Instance } from '../../core/instance.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { hostPort } from '../../core/text.js';
import { Backend } from './backend.js';
import { HashRing } from './hash-ring.js';
import { isSelective, narrow, type Selector } from './narrowing.js';
import type { Rule } from './rules.js';
import { Selection } from './selection.js';
import { Standing } from './standing.js';

/** Distinct metadata selectors remembered for one service. Others still work, at the cost of a scan. */
const MOST_SELECTORS = 256;
/** A newcomer starts with one step of its weight, and gains another each tenth of `slowStart`. */
const SLOW_START_STEPS = 10;
const RESPONSE_TIME_REFRESH_MS = 1000;

interface BalancerOptions {
  readonly random: Random;
  readonly zone: string | undefined;
  /** Asked for each selection, since a reload may replace it. */
  readonly rule?: () => Rule | undefined;
  onShunChange(backend: Backend): void;
  /** An unreachable instance's wait is over. */
  onReachDue(backend: Backend): void;
}

/** Keeps one service's backends, and the selections among them, current. */
export class Balancer {
  readonly #options: BalancerOptions;
  #settings: ServiceSettings;
  #byId = new Map<string, Backend>();
  /** No longer listed, but with requests still on their way. */
  readonly #leaving = new Set<Backend>();
  #plain: Selection | undefined;
  #bySelector: LRUCache<string, Selection> | undefined;
  #ring: HashRing | undefined;
  #staleAtMs = Number.NEGATIVE_INFINITY;

  constructor(settings: ServiceSettings, options: BalancerOptions) {
    this.#settings = settings;
    this.#options = options;
  }

  get backends(): Backend[] {
    return [...this.#byId.values()];
  }

  /** Returns whether a process has arrived that was not there before: a newcomer, or a suspect that is back. */
  update(instances: readonly Instance[], settings: ServiceSettings, nowMs: number): boolean {
    const previous = this.#byId;
    const ruleChanged = settings.rule !== this.#settings.rule;
    let arrived = false;
    // The first instances all start together, with nobody to take the load off them.
    const joinedAtMs = previous.size === 0 ? Number.NEGATIVE_INFINITY : nowMs;
    this.#settings = settings;
    this.#byId = new Map();
    for (const instance of instances) {
      if (instance.status !== 'UP') continue;
      const known = previous.get(instance.id);
      const wasSuspect = known?.instance.suspect;
      const backend = this.#backendFor(instance, known, joinedAtMs);
      arrived ||= !instance.suspect && (backend !== known || wasSuspect === true);
      this.#byId.set(instance.id, backend);
    }
    for (const [id, backend] of previous) if (this.#byId.get(id) !== backend) this.#retire(backend);
    this.invalidate();
    // No more turns may be won or lost, so nothing else would end a shunning.
    if (ruleChanged || this.#byId.size === 1) {
      for (const backend of this.backends)
        if (backend.standing.forgetTurns()) this.#options.onShunChange(backend);
    }
    return arrived;
  }

  /** For any change in which backends may be used. The work is put off until the next call. */
  invalidate(): void {
    this.#staleAtMs = Number.NEGATIVE_INFINITY;
  }

  /** With nobody left in the rotation, the unreachable are not made to wait: one may be back. */
  lookForRelief(): void {
    const { backends } = this;
    if (backends.some(({ setback }) => setback === undefined || setback === 'slow')) return;
    for (const { standing } of backends) {
      if (standing.ejectedFor === 'unreachable') standing.probeAtMs = Number.NEGATIVE_INFINITY;
    }
  }

  /** Has each rule skip one turn, which takes it out of step with any pattern in the calls. */
  skipTurn(): void {
    this.#plain?.skipTurn();
    for (const selection of this.#bySelector?.values() ?? []) selection.skipTurn();
  }

  select(selector: Selector, nowMs: number): Selection {
    if (nowMs >= this.#staleAtMs) this.#refresh(nowMs);
    if (!isSelective(selector)) {
      this.#plain ??= this.#selection(selector, nowMs);
      return this.#plain;
    }
    const key = JSON.stringify([selector.metadata, selector.preferMetadata, selector.avoidMetadata]);
    this.#bySelector ??= new LRUCache({ max: MOST_SELECTORS });
    let selection = this.#bySelector.get(key);
    if (selection === undefined) {
      selection = this.#selection(selector, nowMs);
      this.#bySelector.set(key, selection);
    }
    return selection;
  }

  /** Resolves when an instance that has left the list has answered all that was sent to it. */
  async released(id: string): Promise<void> {
    const leaving = [...this.#leaving].filter(({ instance }) => instance.id === id);
    await Promise.all(leaving.map((backend) => backend.quiet()));
  }

  #backendFor(instance: Instance, known: Backend | undefined, joinedAtMs: number): Backend {
    const scheme = (this.#settings.secure ?? instance.secure) ? 'https' : 'http';
    const origin = `${scheme}://${hostPort(instance.host, instance.port)}`;
    if (known?.origin !== origin || known.instance.addresses?.join() !== instance.addresses?.join())
      return new Backend(instance, origin, joinedAtMs, this.#options.random());
    // A suspect that is back has restarted, and its failures were another process's.
    if (known.instance.suspect && !instance.suspect) known.restarted();
    else if (known.standing.ejected && !this.#settings.ejection.enabled) known.standing = new Standing();
    known.instance = instance;
    return known;
  }

  #retire(backend: Backend): void {
    backend.close();
    this.#leaving.add(backend);
    void backend.quiet().then(() => this.#leaving.delete(backend));
  }

  /** Works out the weights, and when the passing of time will next change anything. That needs no timer. */
  #refresh(nowMs: number): void {
    const { slowStart, rule } = this.#settings;
    const stepMs = slowStart / SLOW_START_STEPS;
    let staleAtMs = rule === 'weighted-response-time' ? nowMs + RESPONSE_TIME_REFRESH_MS : Infinity;
    for (const backend of this.#byId.values()) {
      const { instance, standing, joinedAtMs } = backend;
      // Instances of weight 0 are only ever chosen among themselves.
      backend.weight = instance.weight || 1;
      if (nowMs - joinedAtMs < slowStart) {
        backend.weight *= Math.max((nowMs - joinedAtMs) / slowStart, 1 / SLOW_START_STEPS);
        staleAtMs = Math.min(staleAtMs, nowMs + stepMs);
      }
      if (standing.ejectedFor === 'unreachable' && nowMs >= standing.probeAtMs) {
        standing.beginProbe(nowMs);
        this.#options.onReachDue(backend);
      }
      if (!standing.available(nowMs)) staleAtMs = Math.min(staleAtMs, standing.probeAtMs);
    }
    this.#staleAtMs = staleAtMs;
    this.#plain = undefined;
    this.#bySelector?.clear();
  }

  #selection(selector: Selector, nowMs: number): Selection {
    const { zone, random, rule, onShunChange } = this.#options;
    const circles = narrow(this.backends, selector, this.#settings, zone, nowMs);
    return new Selection(
      circles,
      { settings: this.#settings, random, onShunChange, ring: () => this.#currentRing() },
      rule?.(),
    );
  }

  #currentRing(): HashRing {
    const ids = [...this.#byId.keys()];
    if (!this.#ring?.fits(ids)) this.#ring = new HashRing(ids);
    return this.#ring;
  }
}
