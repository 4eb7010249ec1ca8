import { keyOf, type Lease } from '../../table/lease.js';
import type { PeerAction } from './batch.js';

/** Past this the oldest go. The peer asks again for a registration it lacks, and a lease ends by itself. */
const MAX_TASKS = 200_000;

/** Tasks that share a slot replace each other. */
const SLOTS: Readonly<Record<PeerAction, string>> = {
  Register: 'record',
  Heartbeat: 'heartbeat',
  Cancel: 'cancel',
  StatusUpdate: 'override',
  DeleteStatusOverride: 'override',
};

export interface Task {
  readonly action: PeerAction;
  /** As it was when the task arose. */
  readonly lease: Lease;
}

const slotOf = ({ action, lease }: Task): string => `${SLOTS[action]} ${keyOf(lease.instance)}`;

/**
 * What one peer has yet to be told, oldest first. It holds at most four tasks for an instance, so tasks
 * need not expire: a peer that was away for an hour still hears of each override and cancellation.
 */
export class PeerOutbox {
  readonly #tasks = new Map<string, Task>();

  get size(): number {
    return this.#tasks.size;
  }

  add(task: Task): void {
    const slot = slotOf(task);
    // A heartbeat keeps its place in the queue. The rest must arrive in the order they happened.
    if (task.action !== 'Heartbeat') this.#tasks.delete(slot);
    this.#tasks.set(slot, task);
    if (this.#tasks.size > MAX_TASKS) for (const oldest of this.first(MAX_TASKS / 100)) this.remove(oldest);
  }

  /** Drops what a removed instance no longer needs. */
  forget(lease: Lease): void {
    for (const action of ['Register', 'Heartbeat', 'StatusUpdate'] as const) {
      this.#tasks.delete(slotOf({ action, lease }));
    }
  }

  /** The tasks stay until they are removed, so a failed batch needs no putting back. */
  first(count: number): Task[] {
    const tasks: Task[] = [];
    for (const task of this.#tasks.values()) if (tasks.push(task) === count) break;
    return tasks;
  }

  /** Leaves a newer task that has taken the slot meanwhile. */
  remove(task: Task): void {
    const slot = slotOf(task);
    if (this.#tasks.get(slot) === task) this.#tasks.delete(slot);
  }
}
