import { randomUUID } from 'node:crypto';
import type { Clock } from '../../core/clock.js';
import { DRAIN_TIMEOUT_MS } from '../../core/protocol.js';
import type { Cluster, Notice } from '../table/cluster.js';
import { isDownByCheck, keyOf, type Lease, splitKey } from '../table/lease.js';
import type { Registry } from '../table/registry.js';
import type { Watcher } from '../watch/watcher.js';
import type { Watchers } from '../watch/watchers.js';

/** A drain waits for this node's watchers, and for each other node (by name) to answer for its own. */
type Party = Watcher | string;

/** Takes instances out of rotation, and finds out when their callers know it. */
export class Drains {
  readonly #registry: Registry;
  readonly #watchers: Watchers;
  readonly #cluster: Cluster;
  readonly #clock: Clock;
  /** By ticket. */
  readonly #running = new Map<string, { heard(party: Party): void; giveUp(): void }>();

  constructor(registry: Registry, watchers: Watchers, cluster: Cluster, clock: Clock) {
    this.#registry = registry;
    this.#watchers = watchers;
    this.#cluster = cluster;
    this.#clock = clock;
    cluster.listen((notice, node) => void this.#hear(notice, node));
  }

  /** `isLastWord` if the instance itself asks, as it leaves. Only an operator `mayLift` an override of UP. */
  withdraw(lease: Lease, { isLastWord, mayLift }: { isLastWord: boolean; mayLift: boolean }): void {
    const { instance, override } = lease;
    const { service, id, status } = instance;
    // A probe that passes again must not put it back.
    if (status !== 'UP' && !isDownByCheck(lease)) return;
    // No override hides DOWN.
    const ownStatus = override === 'UP' && !mayLift ? 'DOWN' : 'OUT_OF_SERVICE';
    if (isLastWord) this.#registry.retire(service, id, ownStatus);
    else this.#registry.setOwnStatus(service, id, ownStatus);
    if (override === 'UP' && mayLift) this.#registry.setOverride(service, id, null);
  }

  /** Resolves to whether everyone acknowledged in time. */
  acknowledged({ instance }: Lease): Promise<boolean> {
    const key = keyOf(instance);
    const ticket = randomUUID();
    this.#cluster.tell({ type: 'drain', key, ticket });
    return this.#collect(key, ticket, this.#cluster.others());
  }

  close(): void {
    for (const drain of this.#running.values()) drain.giveUp();
  }

  async #hear(notice: Notice, node: string): Promise<void> {
    if (notice.type === 'drained') this.#running.get(notice.ticket)?.heard(node);
    if (notice.type === 'drain' && (await this.#collect(notice.key, notice.ticket, []))) {
      this.#cluster.tell({ type: 'drained', ticket: notice.ticket });
    }
  }

  #collect(key: string, ticket: string, nodes: readonly string[]): Promise<boolean> {
    const [service, id] = splitKey(key);
    const watchers = this.#watchers.acknowledging(service);
    const awaited = new Set<Party>([...watchers, ...nodes]);
    if (awaited.size === 0) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (): void => {
        cancelTimer();
        this.#running.delete(ticket);
        for (const watcher of watchers) watcher.forgetDrain(ticket);
        resolve(awaited.size === 0);
      };
      const heard = (party: Party): void => {
        if (awaited.delete(party) && awaited.size === 0) finish();
      };
      const cancelTimer = this.#clock.after(DRAIN_TIMEOUT_MS, finish);
      this.#running.set(ticket, { heard, giveUp: finish });
      for (const watcher of watchers) watcher.announceDrain({ service, id, ticket }, () => heard(watcher));
    });
  }
}
