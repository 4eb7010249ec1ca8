import { isRemoval } from '../table/change-log.js';
import type { Notice } from '../table/cluster.js';
import { keyOf } from '../table/lease.js';
import type { Registry } from '../table/registry.js';
import type { Cell, Replica } from './replica.js';

/** Far more than gather during one round trip. Losing a notice only makes a drain wait out its limit. */
const MOST_NOTICES = 50_000;
const FORGOTTEN_PER_BATCH = 1_000;

interface Batch {
  readonly cells: Cell[];
  readonly more: boolean;
  readonly renewed: string[];
  readonly notices: Notice[];
}

/** What this node has yet to tell Redis. One batch is on its way at a time, and the next gathers meanwhile. */
export class RedisOutbox {
  readonly #replica: Replica;
  readonly #renewed = new Set<string>();
  #notices: Notice[] = [];
  #forgotten: Cell[] = [];
  #waiters: ((sent: boolean) => void)[] = [];
  #isDue = false;
  #onDue: (() => void) | undefined;

  constructor(replica: Replica, registry: Registry) {
    this.#replica = replica;
    // Heartbeats do not make a batch due: they go with the next one.
    registry.onRenewal(({ instance }, origin) => {
      if (origin !== 'store') this.#renewed.add(keyOf(instance));
    });
    registry.log.subscribe(({ kind, lease }) => {
      if (isRemoval(kind)) this.#renewed.delete(keyOf(lease.instance));
    });
  }

  tell(notice: Notice): void {
    if (this.#notices.length < MOST_NOTICES) this.#notices.push(notice);
    this.wake();
  }

  /** Replaces any not yet sent, which the next merge of the whole table finds again. */
  forget(cells: Cell[]): void {
    this.#forgotten = cells;
  }

  /** Resolves to whether every change so far reached Redis. */
  sent(): Promise<boolean> {
    this.wake();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  wake(): void {
    this.#isDue = true;
    this.#onDue?.();
  }

  async due(): Promise<void> {
    if (!this.#isDue) await new Promise<void>((resolve) => (this.#onDue = resolve));
    // Lets the requests of this turn of the event loop share a batch.
    await new Promise(setImmediate);
  }

  async send(commit: (batch: Batch) => Promise<void>): Promise<void> {
    const cells = [...this.#forgotten.splice(0, FORGOTTEN_PER_BATCH), ...this.#replica.takeUnsent()];
    const renewed = [...this.#renewed];
    this.#renewed.clear();
    // Notices and waiters belong after all the changes that came before them.
    const isLast = !this.#replica.hasUnsent;
    const notices = isLast ? this.#notices.splice(0) : [];
    const answered = isLast ? this.#waiters.length : 0;
    this.#isDue = !isLast || this.#forgotten.length > 0;
    try {
      await commit({ cells, more: !isLast, renewed, notices });
    } catch (error) {
      for (const key of renewed) this.#renewed.add(key);
      throw error;
    }
    for (const resolve of this.#waiters.splice(0, answered)) resolve(true);
  }

  /** Contact is lost. Changes and heartbeats wait for its return; notices would be stale by then. */
  fail(): void {
    this.#notices = [];
    for (const resolve of this.#waiters.splice(0)) resolve(false);
  }
}
