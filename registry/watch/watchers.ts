import { randomUUID } from 'node:crypto';
import type { Writable } from 'node:stream';
import { type Clock, every } from '../../core/clock.js';
import { PING_INTERVAL_MS, PULSE_INTERVAL_MS, type WatchQuery } from '../../core/protocol.js';
import type { Cluster } from '../table/cluster.js';
import type { Registry } from '../table/registry.js';
import { Frames } from './frames.js';
import { Watcher } from './watcher.js';

/** The watch streams of this node. */
export class Watchers {
  readonly #registry: Registry;
  readonly #cluster: Cluster;
  readonly #clock: Clock;
  readonly #frames: Frames;
  readonly #all = new Set<Watcher>();
  readonly #acknowledging = new Map<string, Watcher>();
  #pumpScheduled = false;

  constructor(registry: Registry, cluster: Cluster, clock: Clock) {
    this.#registry = registry;
    this.#cluster = cluster;
    this.#clock = clock;
    this.#frames = new Frames(registry.log);
    registry.log.subscribe(() => this.#schedulePump());
    cluster.listen((notice) => {
      if (notice.type === 'acknowledge') this.#acknowledging.get(notice.watcher)?.acknowledge(notice.ticket);
    });
  }

  get size(): number {
    return this.#all.size;
  }

  add(query: WatchQuery, output: Writable): void {
    if (output.destroyed) return;
    const id = query.acknowledge ? randomUUID() : null;
    const watcher = new Watcher(id, query, output, this.#registry, this.#frames);
    const stopPinging = every(this.#clock, PING_INTERVAL_MS, () => watcher.ping());
    const pulse = (): void => watcher.pulse(this.#cluster.isCutOff());
    const stopPulse = query.pulse ? every(this.#clock, PULSE_INTERVAL_MS, pulse) : undefined;
    this.#all.add(watcher);
    if (id !== null) this.#acknowledging.set(id, watcher);
    output.on('close', () => {
      stopPinging();
      stopPulse?.();
      this.#all.delete(watcher);
      if (id !== null) this.#acknowledging.delete(id);
    });
    watcher.pump();
  }

  /** Those whose acknowledgement a drain in this service waits for. */
  acknowledging(service: string): Watcher[] {
    return [...this.#acknowledging.values()].filter((watcher) => watcher.watches(service));
  }

  /** False if no node can have this watcher. A load balancer may send its answers to any of them. */
  acknowledge(id: string, ticket: string | undefined): boolean {
    const watcher = this.#acknowledging.get(id);
    if (watcher !== undefined) watcher.acknowledge(ticket);
    else if (this.#cluster.others().length > 0)
      this.#cluster.tell({ type: 'acknowledge', watcher: id, ticket });
    else return false;
    return true;
  }

  close(): void {
    for (const watcher of this.#all) watcher.end();
  }

  /** The changes of one turn of the event loop go out in one write to each watcher. */
  #schedulePump(): void {
    if (this.#pumpScheduled || this.#all.size === 0) return;
    this.#pumpScheduled = true;
    setImmediate(() => {
      this.#pumpScheduled = false;
      for (const watcher of this.#all) watcher.pump();
    });
  }
}
