import { randomUUID } from 'node:crypto';
import { type Cancel, pause } from '../../../core/clock.js';
import { messageOf, WaypostError } from '../../../core/errors.js';
import { invalid } from '../../../core/eureka/fields.js';
import { readRecord } from '../../../core/eureka/read.js';
import type { Status } from '../../../core/instance.js';
import type { RegistryContext } from '../../http/context.js';
import { isRemoval, type LeaseChange } from '../../table/change-log.js';
import type { Lease } from '../../table/lease.js';
import { clearOverride, heartbeat, type InstanceRef, register, setOverride } from '../protocol/operations.js';
import { type Item, type ItemResponse, type PeerAction, readItem, writeLease } from './batch.js';
import { copyFromPeers } from './first-copy.js';
import { OverrideHistory } from './override-history.js';
import { EurekaPeer } from './peer.js';

const LAST_DELIVERY_MS = 1000;

/** Eureka's peer replication: clients' writes go to every peer, and peers' writes go no further. */
export class Replication {
  readonly nodeId: string = randomUUID();
  readonly #context: RegistryContext;
  readonly #peers: readonly EurekaPeer[];
  readonly #overrides: OverrideHistory;
  readonly #subscriptions: Cancel[];
  readonly #closing = new AbortController();

  constructor(context: RegistryContext) {
    const { registry, settings, clock } = context;
    this.#context = context;
    this.#peers = [...new Set(settings.peers)].map((url) => new EurekaPeer(url, this.nodeId, context));
    this.#overrides = new OverrideHistory(clock);
    for (const lease of registry.leases()) this.#overrides.note(lease, 'store');
    this.#subscriptions = [
      registry.log.subscribe((change) => this.#follow(change)),
      registry.onRenewal((lease, origin) => origin === 'client' && this.#tell('Heartbeat', lease)),
    ];
  }

  /** The others, as far as this node has recognised itself. */
  get peers(): EurekaPeer[] {
    return this.#peers.filter((peer) => !peer.isSelf);
  }

  /** Call this once listening, so that the node can find itself among its peers. */
  copyFromPeers(): Promise<void> {
    return copyFromPeers(this.#peers, this.#context, this.#closing.signal);
  }

  /** Applies one item of a peer's batch. A bad one is refused by itself. */
  receive(document: unknown): ItemResponse {
    try {
      return this.#apply(readItem(document));
    } catch (error) {
      if (!(error instanceof WaypostError)) throw error;
      this.#context.logger.warn(`A replicated change was refused: ${messageOf(error)}`);
      return { statusCode: 400 };
    }
  }

  receiveHeartbeat(target: InstanceRef, dirtyAt: number | undefined, override: Status | null): ItemResponse {
    const { registry } = this.#context;
    const statusCode = heartbeat(registry, target, dirtyAt, 'peer');
    const lease = registry.get(target.service, target.id);
    if (lease === undefined) return { statusCode };
    if (statusCode === 409) return { statusCode, responseEntity: writeLease(lease) };
    const verdict = this.#overrides.judge(lease, override);
    if (verdict === 'follow') registry.setOverride(target.service, target.id, override, 'peer');
    if (verdict === 'insist') this.#tellOverride(lease);
    return { statusCode };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    for (const cancel of this.#subscriptions) cancel();
    const delivered = new AbortController();
    const patience = pause(this.#context.clock, LAST_DELIVERY_MS, delivered.signal);
    await Promise.all(this.#peers.map((peer) => peer.close(patience)));
    delivered.abort();
  }

  #apply(item: Item): ItemResponse {
    const { registry, clock } = this.#context;
    const { service, id, dirtyAt, status } = item;
    const found = (known: boolean): ItemResponse => ({ statusCode: known ? 200 : 404 });
    switch (item.action) {
      case 'Register':
        register(registry, readRecord(item.instanceInfo, clock.wallMs(), service), 'peer');
        return { statusCode: 200 };
      case 'Heartbeat':
        return this.receiveHeartbeat(item, dirtyAt, item.override);
      case 'Cancel': {
        // A cancellation that was held up must not remove a later registration under the same id.
        const outdated = (registry.get(service, id)?.dirtyAt ?? -Infinity) > (dirtyAt ?? Infinity);
        return found(outdated || registry.cancel(service, id, 'peer') !== undefined);
      }
      case 'StatusUpdate':
        if (status === undefined) throw invalid('status', 'a status');
        return found(setOverride(registry, { service, id, status }, 'peer'));
      case 'DeleteStatusOverride':
        return found(clearOverride(registry, { service, id, status: status ?? 'UNKNOWN' }, 'peer'));
    }
  }

  #follow({ kind, lease, origin, part }: LeaseChange): void {
    if (isRemoval(kind)) {
      this.#overrides.forget(lease);
      for (const peer of this.#peers) peer.outbox.forget(lease);
    } else {
      this.#overrides.note(lease, origin);
    }
    // A peer that copied the listing may have been shown it as DOWN.
    if (part === 'suspicion' && !lease.instance.suspect) this.#tell('Register', lease);
    // A peer would keep a client DOWN for as long as it sends heartbeats, should this node die meanwhile.
    if (part === 'check' && origin === 'registry' && (lease.check || lease.checkFailure === undefined))
      this.#tell('Register', lease);
    if (origin !== 'client') return;
    if (part === 'override') this.#tellOverride(lease);
    else this.#tell(isRemoval(kind) ? 'Cancel' : 'Register', lease);
  }

  #tellOverride(lease: Lease): void {
    const { override, instance } = lease;
    this.#tell(override === null ? 'DeleteStatusOverride' : 'StatusUpdate', lease);
    // A status update overwrites the instance's own DOWN or STARTING, which its record then puts back.
    if (override !== null && instance.status !== override) this.#tell('Register', lease);
  }

  #tell(action: PeerAction, lease: Lease): void {
    for (const peer of this.#peers) peer.tell({ action, lease });
  }
}
