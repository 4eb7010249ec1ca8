import type { ServiceSettings } from '../../core/settings/schema/services.js';

export interface BulkheadGuest {
  /** A queued guest now holds a place. */
  onAdmitted(): void;
}

interface BulkheadOwner {
  readonly settings: { readonly bulkhead: Pick<ServiceSettings['bulkhead'], 'maxConcurrent' | 'queue'> };
}

/** Limits concurrent calls, with a bounded first-come queue. */
export class Bulkhead {
  inFlight = 0;
  readonly #owner: BulkheadOwner;
  // A Set keeps arrival order, and lets a guest that gives up leave in constant time.
  readonly #queue = new Set<BulkheadGuest>();
  #admitting = false;

  constructor(owner: BulkheadOwner) {
    this.#owner = owner;
  }

  get queued(): number {
    return this.#queue.size;
  }

  /** Unless it was refused, the guest must `leave` exactly once. One that is `returning` is never refused. */
  enter(guest: BulkheadGuest, returning = false): 'admitted' | 'queued' | 'refused' {
    const { maxConcurrent, queue } = this.#owner.settings.bulkhead;
    if (this.inFlight < maxConcurrent && this.#queue.size === 0) {
      this.inFlight++;
      return 'admitted';
    }
    if (this.#queue.size >= queue && !returning) return 'refused';
    this.#queue.add(guest);
    return 'queued';
  }

  /** Gives up the guest's place, in the queue or inside. */
  leave(guest: BulkheadGuest): void {
    if (this.#queue.size === 0) this.inFlight--;
    else if (!this.#queue.delete(guest)) {
      this.inFlight--;
      this.admitQueued();
    }
  }

  admitQueued(): void {
    // A guest may fail and leave as it is admitted. Looping here keeps a long queue off the stack.
    if (this.#admitting) return;
    this.#admitting = true;
    try {
      for (const guest of this.#queue) {
        if (this.inFlight >= this.#owner.settings.bulkhead.maxConcurrent) break;
        this.#queue.delete(guest);
        this.inFlight++;
        guest.onAdmitted();
      }
    } finally {
      this.#admitting = false;
    }
  }
}
