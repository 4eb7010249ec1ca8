import type { Cancel, Clock } from '../../core/clock.js';
import type { Status } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { SelfPreservationState } from '../../core/protocol.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { ChangeLog, type ChangeOrigin, type LeaseChange, type Removal } from './change-log.js';
import { Refusal } from './errors.js';
import { effectiveStatus, type Lease, type LeaseRequest, type TimedLease } from './lease.js';
import { checkInstance, checkMetadata, type Limits } from './limits.js';
import { SelfPreservation } from './self-preservation.js';
import { memoryStore, type Store } from './store.js';
import { Sweeper } from './sweeper.js';

/** A service that has instances. A cache may key on this object: an emptied service gets a new one. */
export interface Service {
  readonly name: string;
  /** The revision of its latest change. */
  readonly version: number;
  /** By id. */
  readonly leases: ReadonlyMap<string, Lease>;
}

interface ServiceRow extends Service {
  version: number;
  readonly leases: Map<string, TimedLease>;
}

type RenewalListener = (lease: Lease, origin: ChangeOrigin) => void;

/**
 * The table of leased instances and its change log. Service names are given in lower case. Writes apply
 * at once; those to an unknown instance return undefined, and those beyond a limit throw a Refusal.
 */
export class Registry {
  readonly log: ChangeLog;
  store: Store = memoryStore;
  /** When the list began to fill, on the monotonic clock. A shared store may know an earlier moment. */
  bornAtMs: number;
  readonly #services = new Map<string, ServiceRow>();
  readonly #renewalListeners = new Set<RenewalListener>();
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #preservation: SelfPreservation;
  readonly #sweeper: Sweeper;
  #size = 0;

  constructor(settings: Pick<RegistrySettings, 'limits' | 'selfPreservation'>, clock: Clock, logger: Logger) {
    this.log = new ChangeLog(clock);
    this.bornAtMs = clock.nowMs();
    this.#limits = settings.limits;
    this.#clock = clock;
    this.#preservation = new SelfPreservation(settings.selfPreservation, logger);
    const table = {
      leases: () => this.#leases(),
      evict: ({ instance }: Lease) => this.remove(instance.service, instance.id, 'evicted', 'registry'),
      informedUntilMs: () => this.store.informedUntilMs(),
    };
    this.#sweeper = new Sweeper(table, this.#preservation, clock);
  }

  /** The number of instances. */
  get size(): number {
    return this.#size;
  }

  get ageMs(): number {
    return Math.round(this.#clock.nowMs() - this.bornAtMs);
  }

  get services(): ReadonlyMap<string, Service> {
    return this.#services;
  }

  get selfPreservation(): SelfPreservationState {
    return this.#preservation.state(this.#clock.nowMs());
  }

  get(service: string, id: string): Lease | undefined {
    return this.#find(service, id);
  }

  leases(): Iterable<Lease> {
    return this.#leases();
  }

  /** Adds or replaces an instance and starts its lease. An override stays. */
  register(registration: LeaseRequest, origin: ChangeOrigin = 'client'): Lease {
    const { instance, durationMs, renewalIntervalMs } = registration;
    checkInstance(instance, this.#limits);
    const known = this.#find(instance.service, instance.id);
    if (known === undefined && this.#size >= this.#limits.instances) {
      throw new Refusal(
        507,
        `The registry is full: it holds ${this.#size} instances (registry.limits.instances).`,
      );
    }
    const now = this.#clock.wallMs();
    const { dirtyAt = Math.max(now, known?.dirtyAt ?? 0) } = registration;
    const override = known?.override ?? registration.override ?? null;
    if (known !== undefined && known.dirtyAt > dirtyAt) return this.restore({ ...known, override }, origin);
    const times = { registeredAt: now, upAt: known?.upAt ?? 0, updatedAt: now, dirtyAt };
    const record = {
      instance,
      ownStatus: instance.status,
      override,
      durationMs,
      renewalIntervalMs,
      ...times,
    };
    return this.restore(record, origin);
  }

  /** Takes a record as it is, with a fresh lease. Limits were checked when it was first accepted. */
  restore(record: Omit<Lease, 'renewedAt'>, origin: ChangeOrigin = 'store'): Lease {
    const known = this.#find(record.instance.service, record.instance.id);
    const isEdit = origin === 'store' && known?.registeredAt === record.registeredAt;
    const nowMs = this.#clock.nowMs();
    const lease = this.#put({
      ...record,
      instance: { ...record.instance, suspect: isEdit && known.instance.suspect },
      renewedAt: this.#clock.wallMs(),
      expiresAtMs: nowMs + record.durationMs,
      startedAtMs: known?.startedAtMs ?? nowMs,
      beating: known?.beating ?? false,
    });
    this.log.append(isEdit ? 'modified' : 'registered', lease, origin);
    return lease;
  }

  /** A heartbeat. It is no change, unless it clears a suspicion. */
  renew(service: string, id: string, origin: ChangeOrigin = 'client'): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined) return undefined;
    lease.expiresAtMs = this.#clock.nowMs() + lease.durationMs;
    lease.renewedAt = this.#clock.wallMs();
    lease.beating = true;
    for (const listener of this.#renewalListeners) listener(lease, origin);
    return lease.instance.suspect ? this.setSuspect(service, id, false) : lease;
  }

  onRenewal(listener: RenewalListener): Cancel {
    this.#renewalListeners.add(listener);
    return () => this.#renewalListeners.delete(listener);
  }

  cancel(service: string, id: string, origin: ChangeOrigin = 'client'): Lease | undefined {
    return this.remove(service, id, 'cancelled', origin);
  }

  remove(service: string, id: string, kind: Removal, origin: ChangeOrigin): Lease | undefined {
    const row = this.#services.get(service);
    const lease = row?.leases.get(id);
    if (row === undefined || lease === undefined) return undefined;
    row.leases.delete(id);
    row.version = this.log.revision + 1;
    if (row.leases.size === 0) this.#services.delete(service);
    this.#size--;
    this.log.append(kind, lease, origin);
    return lease;
  }

  /** Sets an operator's override, or lifts it with null. It lasts until the instance is removed. */
  setOverride(
    service: string,
    id: string,
    override: Status | null,
    origin: ChangeOrigin = 'client',
  ): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined || lease.override === override) return lease;
    return this.#modify({ ...lease, override }, 'override', origin);
  }

  /** Changes what the instance itself reports, until it registers again. */
  setOwnStatus(
    service: string,
    id: string,
    ownStatus: Status,
    origin: ChangeOrigin = 'client',
  ): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined || lease.ownStatus === ownStatus) return lease;
    return this.#modify({ ...lease, ownStatus }, 'status', origin);
  }

  /** Merges the pairs into its metadata, until it registers again. Null removes a key. */
  setMetadata(
    service: string,
    id: string,
    pairs: Readonly<Record<string, string | null>>,
    origin: ChangeOrigin = 'client',
  ): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined) return undefined;
    const merged = Object.entries({ ...lease.instance.metadata, ...pairs });
    const metadata = Object.fromEntries(merged.filter((pair): pair is [string, string] => pair[1] !== null));
    checkMetadata(metadata, this.#limits);
    return this.#modify({ ...lease, instance: { ...lease.instance, metadata } }, 'metadata', origin);
  }

  setSuspect(service: string, id: string, suspect: boolean): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined || lease.instance.suspect === suspect) return lease;
    return this.#modify({ ...lease, instance: { ...lease.instance, suspect } }, 'suspicion', 'registry');
  }

  /** For when heartbeats may have gone unheard: every instance gets a whole lease in which to show up. */
  restartLeases(): void {
    this.#sweeper.restartLeases();
  }

  /**
   * Await this before acknowledging an override: it throws if the store cannot keep it. Other writes
   * await `store.flush()`, which never throws, since an instance can register again and an operator will not.
   */
  async stored(): Promise<void> {
    if (await this.store.flush()) return;
    const cause = this.store.state().problem ?? 'The store is busy.';
    throw new Refusal(503, `The change applies on this node, but is not stored yet. ${cause}`);
  }

  async close(): Promise<void> {
    this.#sweeper.stop();
    await this.store.close();
  }

  #find(service: string, id: string): TimedLease | undefined {
    return this.#services.get(service)?.leases.get(id);
  }

  *#leases(): Iterable<TimedLease> {
    for (const row of this.#services.values()) yield* row.leases.values();
  }

  #modify(draft: TimedLease, part: LeaseChange['part'], origin: ChangeOrigin): Lease {
    const lease = this.#put({ ...draft, updatedAt: this.#clock.wallMs() });
    this.log.append('modified', lease, origin, part);
    return lease;
  }

  /** Works out the status that callers see, and files the lease ahead of the change that will tell of it. */
  #put(draft: TimedLease): Lease {
    const { service: name, id } = draft.instance;
    const status = effectiveStatus(draft.ownStatus, draft.override);
    const upAt = draft.upAt || (status === 'UP' ? draft.updatedAt : 0);
    const lease = { ...draft, instance: { ...draft.instance, status }, upAt };
    const row = this.#services.get(name) ?? { name, version: 0, leases: new Map<string, TimedLease>() };
    if (!row.leases.has(id)) this.#size++;
    row.leases.set(id, lease);
    row.version = this.log.revision + 1;
    this.#services.set(name, row);
    this.#sweeper.track(lease);
    return lease;
  }
}
