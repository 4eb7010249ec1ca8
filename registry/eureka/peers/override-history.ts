import type { Clock } from '../../../core/clock.js';
import type { Status } from '../../../core/instance.js';
import type { ChangeOrigin } from '../../table/change-log.js';
import { keyOf, type Lease } from '../../table/lease.js';

/** A heartbeat that arrives this soon after a change may have left its sender before it. */
const SETTLE_MS = 3000;

interface Note {
  readonly override: Status | null;
  readonly origin: ChangeOrigin;
  readonly atMs: number;
}

/**
 * Each replicated heartbeat states the sender's override, which shows when a node has missed a change to
 * it. Eureka puts no timestamp on overrides, so who is right is judged by how this node came by its own.
 */
export class OverrideHistory {
  readonly #notes = new Map<string, Note>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  note({ instance, override }: Lease, origin: ChangeOrigin): void {
    const key = keyOf(instance);
    if ((this.#notes.get(key)?.override ?? null) === override) return;
    this.#notes.set(key, { override, origin, atMs: this.#clock.nowMs() });
  }

  forget({ instance }: Lease): void {
    this.#notes.delete(keyOf(instance));
  }

  /** A node stands by an override that an operator gave to it, and otherwise follows the sender. */
  judge({ instance, override }: Lease, theirs: Status | null): 'leave' | 'follow' | 'insist' {
    if (override === theirs) return 'leave';
    const note = this.#notes.get(keyOf(instance));
    if (note === undefined) return 'follow';
    if (this.#clock.nowMs() - note.atMs < SETTLE_MS) return 'leave';
    return override !== null && note.origin !== 'peer' ? 'insist' : 'follow';
  }
}
