import type { Clock } from '../../core/clock.js';
import type { StoreState } from '../../core/protocol.js';

/** Every node reports this often, with the heartbeats that it took since. */
export const REPORT_INTERVAL_MS = 250;
/** Eight missed reports: more than a pause for garbage collection, and less than a usual heartbeat. */
const SILENT_AFTER_MS = 2_000;

/**
 * When each node last reported. A silent one may be dead, or cut off from Redis and still taking
 * heartbeats, so no lease is judged past its last report until it has been silent for `timeoutMs`.
 */
export class Nodes {
  /** This node's name, known once it listens. */
  self = '';
  readonly #timeoutMs: number;
  readonly #clock: Clock;
  /** `excusedMs` is the part of a silence for which this node was itself out of contact. */
  readonly #others = new Map<string, { heardAtMs: number; excusedMs: number }>();
  /** When this node last got its own report back, which shows that it hears the others. */
  #echoAtMs = -Infinity;

  constructor(timeoutMs: number, clock: Clock) {
    this.#timeoutMs = timeoutMs;
    this.#clock = clock;
  }

  others(): string[] {
    return [...this.#others.keys()];
  }

  get echoAtMs(): number {
    return this.#echoAtMs;
  }

  get isDeaf(): boolean {
    return this.#isSilent(this.#echoAtMs);
  }

  informedUntilMs(): number {
    return Math.min(this.#echoAtMs, ...Array.from(this.#others.values(), ({ heardAtMs }) => heardAtMs));
  }

  state(): StoreState['nodes'] {
    const others = Array.from(this.#others, ([name, { heardAtMs, excusedMs }]) => ({
      name,
      self: false,
      silent: this.#isSilent(heardAtMs + excusedMs),
    }));
    return [{ name: this.self, self: true, silent: this.isDeaf }, ...others];
  }

  /** After connecting. Nobody could be heard since `lostAtMs`, so that time counts against no node. */
  rejoin(lostAtMs: number, silenceMsByNode: Iterable<readonly [string, number]>): void {
    const nowMs = this.#clock.nowMs();
    for (const node of this.#others.values()) {
      node.excusedMs = Math.min(node.excusedMs + nowMs - lostAtMs, nowMs - node.heardAtMs);
    }
    for (const [name, silenceMs] of silenceMsByNode) {
      if (name === this.self || this.#others.has(name)) continue;
      this.#others.set(name, { heardAtMs: nowMs - silenceMs, excusedMs: 0 });
    }
  }

  /** Notes a report. If that ends a silence, it gives the moment at which the silence began. */
  heard(name: string): number | undefined {
    const nowMs = this.#clock.nowMs();
    const previousMs = name === this.self ? this.#echoAtMs : this.#others.get(name)?.heardAtMs;
    if (name === this.self) this.#echoAtMs = nowMs;
    else this.#others.set(name, { heardAtMs: nowMs, excusedMs: 0 });
    const hadReported = previousMs !== undefined && previousMs > -Infinity;
    return hadReported && this.#isSilent(previousMs) ? previousMs : undefined;
  }

  left(name: string): void {
    this.#others.delete(name);
  }

  /** Gives up on the nodes that have been silent too long, and returns their names. */
  dropLost(): string[] {
    const oldestMs = this.#echoAtMs - this.#timeoutMs;
    const lost = [...this.#others]
      .filter(([, { heardAtMs, excusedMs }]) => heardAtMs + excusedMs < oldestMs)
      .map(([name]) => name);
    for (const name of lost) this.left(name);
    return lost;
  }

  #isSilent(heardAtMs: number): boolean {
    return this.#clock.nowMs() - heardAtMs > SILENT_AFTER_MS;
  }
}
