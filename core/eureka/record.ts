import type { Instance, Status } from '../instance.js';

export const ACTIONS = ['ADDED', 'MODIFIED', 'DELETED'] as const;
export type Action = (typeof ACTIONS)[number];

/** An instance with its lease, as Eureka's documents carry it. Fields ending in `At` are Unix milliseconds, or 0. */
export interface EurekaRecord {
  readonly instance: Instance;
  readonly override: Status | null;
  readonly durationMs: number;
  readonly renewalIntervalMs: number;
  readonly registeredAt: number;
  readonly renewedAt: number;
  readonly evictedAt: number;
  readonly upAt: number;
  readonly updatedAt: number;
  /** When the instance last changed its own record, on its own clock. The greater wins a conflict. */
  readonly dirtyAt: number;
  readonly action: Action;
}

/** Counts instances by status, for the `apps__hashcode` by which a client checks its copy. */
export class StatusTally {
  /** In alphabetical order, as the hash is. */
  readonly #counts: Record<Status, number> = { DOWN: 0, OUT_OF_SERVICE: 0, STARTING: 0, UNKNOWN: 0, UP: 0 };

  /** Counts an instance that came, went or changed. */
  replace(before: Instance | undefined, after: Instance | undefined): void {
    if (before !== undefined) this.#counts[before.status] -= 1;
    if (after !== undefined) this.#counts[after.status] += 1;
  }

  /** Such as `DOWN_1_UP_14_`. */
  get hashcode(): string {
    return Object.entries(this.#counts)
      .map(([status, count]) => (count > 0 ? `${status}_${count}_` : ''))
      .join('');
  }
}
