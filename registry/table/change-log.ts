import { randomBytes } from 'node:crypto';
import type { Cancel, Clock } from '../../core/clock.js';
import type { Lease } from './lease.js';

/** A client of either API; a Eureka peer; the disk or another node on Redis; or this registry's own judgement. */
export type ChangeOrigin = 'client' | 'peer' | 'store' | 'registry';
export type Removal = 'cancelled' | 'evicted';

export interface LeaseChange {
  readonly revision: number;
  readonly kind: 'registered' | 'modified' | Removal;
  /** What a modification touched, unless it came from the store as a whole record. */
  readonly part?: 'override' | 'metadata' | 'weight' | 'status' | 'check' | 'suspicion' | 'address';
  readonly origin: ChangeOrigin;
  /** After the change; for a removal, as it last was. */
  readonly lease: Lease;
  /** Undefined for a new instance, and for a removal. */
  readonly before: Lease | undefined;
  /** The account or address whose request made it. */
  readonly by: string | undefined;
  /** On the monotonic clock. */
  readonly atMs: number;
}

export function isRemoval(kind: LeaseChange['kind']): kind is Removal {
  return kind === 'cancelled' || kind === 'evicted';
}

/** Each node comes to these views by itself, so no store keeps them. */
export function isOpinion({ part }: LeaseChange): boolean {
  return part === 'suspicion' || part === 'address';
}

/** Over three minutes at 100 changes a second, in some 10 MB. A reader further behind starts afresh. */
const CAPACITY = 20_000;

/** The numbered changes of one run of the registry. The latest are kept in a ring. */
export class ChangeLog {
  readonly epoch: string = randomBytes(6).toString('hex');
  readonly #clock: Clock;
  readonly #ring: LeaseChange[] = [];
  readonly #subscribers = new Set<(change: LeaseChange) => void>();
  #revision = 0;
  #actor: (() => string | undefined) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The number of the latest change, or 0. */
  get revision(): number {
    return this.#revision;
  }

  /** Whose request is being carried out. */
  get actor(): string | undefined {
    return this.#actor?.();
  }

  /** Puts the changes that `work` makes before it returns down to `actor`, which is asked only if there are any. */
  actingAs<Result>(actor: () => string | undefined, work: () => Result): Result {
    const outer = this.#actor;
    this.#actor = actor;
    try {
      return work();
    } finally {
      this.#actor = outer;
    }
  }

  position(revision: number = this.#revision): string {
    return `${this.epoch}:${revision}`;
  }

  /** The revision that a position names, if every change after it is still here. */
  resume(position: string): number | undefined {
    const [, epoch, digits] = /^(\w+):(\d+)$/.exec(position) ?? [];
    const behind = this.#revision - Number(digits);
    return epoch === this.epoch && behind >= 0 && behind <= CAPACITY ? Number(digits) : undefined;
  }

  /** Undefined if it has not happened yet, or has left the ring. */
  at(revision: number): LeaseChange | undefined {
    const change = this.#ring[(revision - 1) % CAPACITY];
    return change?.revision === revision ? change : undefined;
  }

  /** Subscribers run at once, with the table already changed, and must not write to it. */
  subscribe(subscriber: (change: LeaseChange) => void): Cancel {
    this.#subscribers.add(subscriber);
    return () => this.#subscribers.delete(subscriber);
  }

  append(what: Pick<LeaseChange, 'kind' | 'part' | 'origin' | 'lease' | 'before'>): void {
    const by = what.origin === 'registry' ? undefined : this.actor;
    const change = { ...what, by, revision: this.#revision + 1, atMs: this.#clock.nowMs() };
    this.#ring[this.#revision++ % CAPACITY] = change;
    for (const subscriber of this.#subscribers) subscriber(change);
  }
}
