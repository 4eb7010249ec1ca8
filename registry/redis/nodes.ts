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
  readonly #others = new Map<string, number>();
  /** When this node last got its own report back, which shows that it hears the others. */
  #echoAtMs = -Infinity;

  constructor(timeoutMs: number, clock: Clock) {
    this.#timeoutMs = timeoutMs;
    this.#clock = clock;
  }

  others(): string[] {
    return [...this.#others.keys()];
  }

  informedUntilMs(): number {
    return Math.min(this.#echoAtMs, ...this.#others.values());
  }

  state(): StoreState['nodes'] {
    const nodes = [[this.self, this.#echoAtMs] as const, ...this.#others];
    return nodes.map(([name, atMs]) => ({ name, self: name === this.self, silent: this.#isSilent(atMs) }));
  }

  /** Starts afresh after connecting, since nobody could report while Redis was away. */
  rejoin(silenceMsByNode: Iterable<readonly [string, number]>): void {
    const nowMs = this.#clock.nowMs();
    for (const name of this.#others.keys()) this.#others.set(name, nowMs);
    for (const [name, silenceMs] of silenceMsByNode) {
      if (name !== this.self && !this.#others.has(name)) this.#others.set(name, nowMs - silenceMs);
    }
  }

  /** Notes a report, and tells whether it ends a silence. */
  heard(name: string): boolean {
    const nowMs = this.#clock.nowMs();
    const previousMs = name === this.self ? this.#echoAtMs : this.#others.get(name);
    if (name === this.self) this.#echoAtMs = nowMs;
    else this.#others.set(name, nowMs);
    return previousMs !== undefined && this.#isSilent(previousMs);
  }

  left(name: string): void {
    this.#others.delete(name);
  }

  /** Gives up on the nodes that have been silent too long, and returns their names. */
  dropLost(): string[] {
    const oldestMs = this.#echoAtMs - this.#timeoutMs;
    const lost = [...this.#others].filter(([, atMs]) => atMs < oldestMs).map(([name]) => name);
    for (const name of lost) this.left(name);
    return lost;
  }

  #isSilent(heardAtMs: number): boolean {
    return this.#clock.nowMs() - heardAtMs > SILENT_AFTER_MS;
  }
}
