import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Bulkhead, BulkheadGuest } from '../resilience/bulkhead.js';

interface PlaceOwner {
  readonly settings: ServiceSettings;
  readonly bulkhead: Bulkhead;
  /** Calls that have stepped out of the bulkhead while their bodies arrive. */
  uploads: number;
}

/**
 * One call's place in its service's bulkhead. A call that waits for its own caller steps out, or slow senders
 * could take every place. It queues again before the end of its body goes, so the bound on whole requests holds.
 */
export class Place {
  readonly #owner: PlaceOwner;
  readonly #guest: BulkheadGuest;
  #where: 'nowhere' | 'bulkhead' | 'uploading' | 'excused' = 'nowhere';

  constructor(owner: PlaceOwner, guest: BulkheadGuest) {
    this.#owner = owner;
    this.#guest = guest;
  }

  enter(): 'admitted' | 'queued' | 'refused' {
    if (this.#where === 'excused') return 'admitted';
    const returning = this.#where === 'uploading';
    this.leave();
    const entry = this.#owner.bulkhead.enter(this.#guest, returning);
    if (entry !== 'refused') this.#where = 'bulkhead';
    return entry;
  }

  /** False if too many uploads are under way. */
  stepOut(): boolean {
    const owner = this.#owner;
    if (owner.uploads >= owner.settings.bulkhead.maxUploads) return false;
    owner.uploads++;
    this.#move('uploading');
    return true;
  }

  /** For a quiet stream, which needs no place from now on. */
  excuse(): void {
    this.#move('excused');
  }

  leave(): void {
    this.#move('nowhere');
  }

  /** Leaving the bulkhead starts other calls, whose listeners may end this one, so the move is noted first. */
  #move(to: 'nowhere' | 'uploading' | 'excused'): void {
    const from = this.#where;
    this.#where = to;
    if (from === 'uploading') this.#owner.uploads--;
    else if (from === 'bulkhead') this.#owner.bulkhead.leave(this.#guest);
  }
}
