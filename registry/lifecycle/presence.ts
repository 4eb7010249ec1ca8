import type { Writable } from 'node:stream';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import { PING_INTERVAL_MS, PRESENCE_GRACE_MS } from '../../core/protocol.js';
import { isRemoval } from '../table/change-log.js';
import type { Cluster } from '../table/cluster.js';
import { keyOf, splitKey } from '../table/lease.js';
import type { Registry } from '../table/registry.js';
import { Isolation } from './isolation.js';

const PING = ': ping\n\n';

/**
 * The connections that native instances hold open. The system closes a dead process's sockets at once,
 * so one that drops and stays away marks its instance as a suspect long before the lease ends.
 */
export class Presence {
  readonly #registry: Registry;
  readonly #cluster: Cluster;
  readonly #clock: Clock;
  readonly #isolation: Isolation;
  /** By instance: how to stop following its connection, or the wait for it to come back. */
  readonly #followed = new Map<string, Cancel>();
  /** Those that are waited for, and how to stop waiting and suspect each. */
  readonly #missed = new Map<string, () => void>();
  #closed = false;

  constructor(registry: Registry, cluster: Cluster, clock: Clock) {
    this.#registry = registry;
    this.#cluster = cluster;
    this.#clock = clock;
    this.#isolation = new Isolation(cluster, clock);
    registry.log.subscribe(({ kind, lease }) => {
      if (isRemoval(kind)) this.#release(keyOf(lease.instance));
      // A reader of the log must not write to the table.
      if (kind === 'registered' && this.#missed.size > 0) queueMicrotask(() => this.#suspectChallenged());
    });
    cluster.listen((notice) => {
      if (notice.type === 'joined') this.#repeatSuspicions();
      if (notice.type === 'present') this.#arrived(notice.key);
      if (notice.type === 'suspect' && !this.#followed.has(notice.key))
        this.#mark(notice.key, true, notice.hungUp);
    });
  }

  /** `hungUp` tells, once the connection has ended, whether the instance's own process ended it. */
  hold(key: string, output: Writable, hungUp: () => boolean): void {
    if (output.destroyed || this.#closed) return void output.end();
    this.#arrived(key);
    this.#cluster.tell({ type: 'present', key });
    const stopPinging = every(this.#clock, PING_INTERVAL_MS, () => {
      if (!output.writableNeedDrain) output.write(PING);
    });
    const dropped = (): void => {
      stopPinging();
      if (this.#isolation.explainsEndOf(output)) this.#followed.delete(key);
      else this.#awaitReturn(key, hungUp());
    };
    this.#followed.set(key, () => {
      stopPinging();
      output.off('close', dropped).end();
    });
    output.on('close', dropped).write(PING);
    this.#isolation.add(output);
  }

  /** A node that stops says nothing about its instances. */
  close(): void {
    this.#closed = true;
    this.#isolation.close();
    for (const key of this.#followed.keys()) this.#release(key);
  }

  /** No store keeps suspicions, so a node that was away has to be told. */
  #repeatSuspicions(): void {
    for (const { instance, hungUp } of this.#registry.leases()) {
      if (instance.suspect) this.#cluster.tell({ type: 'suspect', key: keyOf(instance), hungUp });
    }
  }

  #arrived(key: string): void {
    this.#release(key);
    this.#mark(key, false);
  }

  #awaitReturn(key: string, hungUp: boolean): void {
    const suspect = (): void => {
      this.#release(key);
      this.#mark(key, true, hungUp);
      this.#cluster.tell({ type: 'suspect', key, hungUp });
    };
    this.#followed.set(key, this.#clock.after(PRESENCE_GRACE_MS, suspect));
    this.#missed.set(key, suspect);
  }

  /** One whose address another service has taken is not coming back. */
  #suspectChallenged(): void {
    for (const [key, suspect] of this.#missed) if (this.#registry.isChallenged(key)) suspect();
  }

  #release(key: string): void {
    this.#followed.get(key)?.();
    this.#followed.delete(key);
    this.#missed.delete(key);
  }

  #mark(key: string, suspect: boolean, hungUp?: boolean): void {
    this.#registry.setSuspect(...splitKey(key), suspect, hungUp);
  }
}
