import type { Cancel, Clock } from '../../core/clock.js';
import type { Status } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { SelfPreservationState } from '../../core/protocol.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import { AddressClaims } from './address-claims.js';
import { ChangeLog, type ChangeOrigin, type LeaseChange, type Removal } from './change-log.js';
import { Refusal } from './errors.js';
import { KeptOverrides } from './kept-overrides.js';
import {
  isSilent,
  keyOf,
  type Lease,
  type LeaseRecord,
  type LeaseRequest,
  listedStatus,
  splitKey,
  type TimedLease,
} from './lease.js';
import { checkInstance, checkMetadata, type Limits } from './limits.js';
import { recordFor, refuseIfDeclared } from './registration.js';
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
  readonly kept: KeptOverrides;
  store: Store = memoryStore;
  /** When the list began to fill, on the monotonic clock. A shared store may know an earlier moment. */
  bornAtMs: number;
  readonly #services = new Map<string, ServiceRow>();
  readonly #renewalListeners = new Set<RenewalListener>();
  readonly #claims = new AddressClaims();
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #preservation: SelfPreservation;
  readonly #sweeper: Sweeper;
  #size = 0;

  constructor(settings: Pick<RegistrySettings, 'limits' | 'selfPreservation'>, clock: Clock, logger: Logger) {
    this.log = new ChangeLog(clock);
    this.kept = new KeptOverrides(settings.limits.instances, clock);
    this.bornAtMs = clock.nowMs();
    this.#limits = settings.limits;
    this.#clock = clock;
    this.#preservation = new SelfPreservation(settings.selfPreservation, logger);
    const table = {
      leases: () => this.#leases(),
      evict: ({ instance }: Lease) => this.remove(instance.service, instance.id, 'evicted', 'registry'),
      settleClaims: () => this.#settleClaims(this.#claims.challenged),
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

  leases(): Iterable<Lease & Pick<TimedLease, 'hungUp' | 'beating'>> {
    return this.#leases();
  }

  /** Adds or replaces an instance and starts its lease. An override stays. */
  register(registration: LeaseRequest, origin: ChangeOrigin = 'client'): Lease {
    const { instance } = registration;
    checkInstance(instance, this.#limits);
    const known = this.#find(instance.service, instance.id);
    if (known === undefined && this.#size >= this.#limits.instances) {
      throw new Refusal(
        507,
        `The registry is full: it holds ${this.#size} instances (registry.limits.instances).`,
      );
    }
    const record = recordFor(registration, known, this.kept.get(keyOf(instance)), this.#clock.wallMs());
    return this.restore(record, origin);
  }

  /** Takes a record as it is, with a fresh lease. Limits were checked when it was first accepted. */
  restore(record: LeaseRecord, origin: ChangeOrigin = 'store'): Lease {
    const known = this.#find(record.instance.service, record.instance.id);
    const isEdit = origin === 'store' && known?.registeredAt === record.registeredAt;
    const nowMs = this.#clock.nowMs();
    const lease = this.#put({
      ...record,
      instance: { ...record.instance, suspect: isEdit && known.instance.suspect },
      since: record.since ?? record.updatedAt,
      renewedAt: this.#clock.wallMs(),
      expiresAtMs: nowMs + record.durationMs,
      startedAtMs: known?.startedAtMs ?? nowMs,
      beating: known?.beating ?? false,
      spokeAtMs: origin === 'client' ? nowMs : (known?.spokeAtMs ?? -Infinity),
      hungUp: isEdit && known.hungUp,
      supplanted: isEdit && known.supplanted,
    });
    this.kept.forget(keyOf(lease.instance));
    if (known !== undefined && !isEdit) this.#claims.release(known);
    const challenged = isEdit ? [] : this.#claims.claim(lease, origin !== 'client');
    this.log.append({ kind: isEdit ? 'modified' : 'registered', lease, before: known, origin });
    this.#settleClaims(challenged);
    return lease;
  }

  /** A heartbeat. It is no change, unless it clears a suspicion. */
  renew(service: string, id: string, origin: ChangeOrigin = 'client'): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined) return undefined;
    const nowMs = this.#clock.nowMs();
    lease.expiresAtMs = nowMs + lease.durationMs;
    lease.renewedAt = this.#clock.wallMs();
    lease.beating = true;
    if (origin === 'client') lease.spokeAtMs = nowMs;
    for (const listener of this.#renewalListeners) listener(lease, origin);
    return this.#trust(lease);
  }

  /** Whether the instance has spoken to this very node within its lease. */
  hears(service: string, id: string): boolean {
    const lease = this.#find(service, id);
    return lease !== undefined && this.#clock.nowMs() < lease.spokeAtMs + lease.durationMs;
  }

  /** The key of each instance that this node `hears`, and how long ago it spoke. */
  lastWords(): [key: string, agoMs: number][] {
    const nowMs = this.#clock.nowMs();
    return [...this.#leases()]
      .filter(({ spokeAtMs, durationMs }) => nowMs < spokeAtMs + durationMs)
      .map(({ instance, spokeAtMs }) => [keyOf(instance), Math.floor(nowMs - spokeAtMs)]);
  }

  /** Takes one of another node's `lastWords`, in case that heartbeat was missed here. */
  catchUp(key: string, agoMs: number): void {
    const lease = this.#find(...splitKey(key));
    if (lease === undefined) return;
    lease.expiresAtMs = Math.max(lease.expiresAtMs, this.#clock.nowMs() - agoMs + lease.durationMs);
  }

  /** Takes another node's word that these were renewing before this one began, so that their silence counts. */
  vouchFor(keys: readonly string[]): void {
    for (const key of keys) {
      const lease = this.#find(...splitKey(key));
      if (lease === undefined || lease.beating) continue;
      lease.beating = true;
      lease.startedAtMs = -Infinity;
    }
  }

  /** Whether another service has registered at the address of this key since it was last heard from. */
  isChallenged(key: string): boolean {
    return this.#claims.challenged.has(key);
  }

  onRenewal(listener: RenewalListener): Cancel {
    this.#renewalListeners.add(listener);
    return () => this.#renewalListeners.delete(listener);
  }

  cancel(service: string, id: string, origin: ChangeOrigin = 'client'): Lease | undefined {
    refuseIfDeclared(this.#find(service, id));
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
    this.#claims.release(lease);
    const { override: status, keepMs, overriddenBy: by } = lease;
    if (status !== null && keepMs)
      this.kept.set(keyOf(lease.instance), { status, keepMs, leftMs: keepMs, by });
    this.log.append({ kind, lease, before: undefined, origin });
    return lease;
  }

  /** Sets an operator's override, or lifts it with null. It ends `keepMs` after the instance is removed. */
  setOverride(
    service: string,
    id: string,
    override: Status | null,
    origin: ChangeOrigin = 'client',
    keepMs?: number,
  ): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined) return undefined;
    // In a cluster an operator's word counts even if it changes nothing here: another node may hold an earlier one.
    const mustWin = origin === 'client' && this.store.state().kind === 'redis';
    if (lease.override === override && lease.keepMs === keepMs && !mustWin) return lease;
    const overriddenBy = override === null ? undefined : this.log.actor;
    return this.#modify({ ...lease, override, keepMs, overriddenBy }, 'override', origin);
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
    // It never registers again, so the change would last until some reload or restart.
    if (origin === 'client' && ownStatus !== 'UP') refuseIfDeclared(lease);
    const { actor = 'a request' } = this.log;
    return this.#modify({ ...lease, ownStatus, ownReason: `set by ${actor}` }, 'status', origin);
  }

  /** The instance's own last word. A heartbeat that still names a version is then a successor's, and mends it. */
  retire(service: string, id: string, ownStatus: Status): void {
    const lease = this.#find(service, id);
    if (lease === undefined) return;
    refuseIfDeclared(lease);
    this.#modify(
      { ...lease, ownStatus, ownReason: 'it is shutting down', version: null },
      'status',
      'client',
    );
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

  /** Changes its share of calls, until it registers again. */
  setWeight(service: string, id: string, weight: number): Lease | undefined {
    const lease = this.#find(service, id);
    if (lease === undefined || lease.instance.weight === weight) return lease;
    const { eureka, metadata: own } = lease.instance;
    // Eureka's dialect has no other place for it.
    const metadata = eureka === undefined ? own : { ...own, weight: String(weight) };
    return this.#modify({ ...lease, instance: { ...lease.instance, weight, metadata } }, 'weight', 'client');
  }

  /** Records why its probes make it DOWN, or that they no longer do. */
  setCheckFailure({ instance }: Lease, checkFailure: string | undefined): void {
    const lease = this.#find(instance.service, instance.id);
    if (lease !== undefined) this.#modify({ ...lease, checkFailure }, 'check', 'registry');
  }

  /** `hungUp` says that the instance's own process closed the connection, and not a proxy or the network. */
  setSuspect(service: string, id: string, suspect: boolean, hungUp = false): void {
    const lease = this.#find(service, id);
    if (lease === undefined) return;
    if (!suspect) return void this.#trust(lease);
    if (lease.instance.suspect) return;
    const supplanted = this.isChallenged(keyOf(lease.instance));
    const instance = { ...lease.instance, suspect };
    this.#modify({ ...lease, instance, hungUp, supplanted }, 'suspicion', 'registry');
  }

  /** For when heartbeats may have gone unheard since that moment: the time is added to every lease. */
  forgiveSince(fromMs: number): void {
    this.#sweeper.forgiveSince(fromMs);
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

  #trust(lease: TimedLease): Lease {
    this.#claims.heardFrom(lease);
    if (!lease.instance.suspect && !lease.supplanted) return lease;
    const instance = { ...lease.instance, suspect: false };
    return this.#modify({ ...lease, instance, hungUp: false, supplanted: false }, 'suspicion', 'registry');
  }

  /** Calls to a challenged record that is suspect or silent would reach the other service. */
  #settleClaims(keys: Iterable<string>): void {
    for (const key of keys) {
      const lease = this.#find(...splitKey(key));
      if (lease === undefined || lease.supplanted) continue;
      // Out of contact with the others, this node can only miss an instance that used to speak to it.
      const canTell = lease.spokeAtMs > -Infinity || this.store.informedUntilMs() > -Infinity;
      if (lease.instance.suspect || (canTell && isSilent(lease, this.#clock.nowMs()))) {
        this.#modify({ ...lease, supplanted: true }, 'address', 'registry');
      }
    }
  }

  #modify(draft: TimedLease, part: LeaseChange['part'], origin: ChangeOrigin): Lease {
    const before = this.#find(draft.instance.service, draft.instance.id);
    const lease = this.#put({ ...draft, updatedAt: this.#clock.wallMs() });
    this.log.append({ kind: 'modified', lease, before, origin, part });
    return lease;
  }

  /** Works out the status that callers see, and files the lease ahead of the change that will tell of it. */
  #put(draft: TimedLease): Lease {
    const { service: name, id } = draft.instance;
    const status = listedStatus(draft);
    const upAt = draft.upAt || (status === 'UP' ? draft.updatedAt : 0);
    const instance = { ...draft.instance, status };
    const known = this.#find(name, id);
    const isSame = known?.instance.status === status && known.instance.suspect === instance.suspect;
    const since = known === undefined ? draft.since : isSame ? known.since : this.#clock.wallMs();
    const lease = { ...draft, instance, upAt, since };
    const row = this.#services.get(name) ?? { name, version: 0, leases: new Map<string, TimedLease>() };
    if (!row.leases.has(id)) this.#size++;
    row.leases.set(id, lease);
    row.version = this.log.revision + 1;
    this.#services.set(name, row);
    this.#sweeper.track(lease);
    return lease;
  }
}
