import { detailsOf, metadataOf, nativeIfPossible, placementOf } from '../../../core/eureka/native.js';
import type { EurekaRecord } from '../../../core/eureka/record.js';
import type { Status } from '../../../core/instance.js';
import { Refusal } from '../../table/errors.js';
import type { Lease } from '../../table/lease.js';
import type { Registry } from '../../table/registry.js';

// Eureka's rules for writes, which its routes and its replication share.

export type Sender = 'client' | 'peer';

export interface InstanceRef {
  readonly service: string;
  readonly id: string;
}

/** URLs, VIP addresses and data centre metadata together. An EC2 instance brings about 2 kB. */
const MAX_DETAILS_CHARACTERS = 32_768;

export function register(registry: Registry, record: EurekaRecord, sender: Sender): void {
  const { instance, durationMs, renewalIntervalMs, dirtyAt, override } = record;
  if (JSON.stringify(instance.eureka ?? {}).length > MAX_DETAILS_CHARACTERS) {
    const fields = 'The URLs, VIP addresses and dataCenterInfo';
    throw new Refusal(400, `${fields} are longer than ${MAX_DETAILS_CHARACTERS} characters together.`);
  }
  const known = registry.get(instance.service, instance.id);
  if (sender === 'peer' && known !== undefined && isEcho(record, known)) return;
  const status = ownStatusOf(record, known, sender);
  registry.register(
    { instance: { ...instance, status }, durationMs, renewalIntervalMs, dirtyAt, override },
    sender,
  );
}

/** Eureka's dialect has no place for a check or its verdict, so a peer's copy of our own record is the poorer. */
function isEcho({ dirtyAt }: EurekaRecord, known: Lease): boolean {
  if (known.declared) return true;
  return (known.check !== undefined || known.checkFailure !== undefined) && dirtyAt <= known.dirtyAt;
}

const isUpOrOut = (status: Status): boolean => status === 'UP' || status === 'OUT_OF_SERVICE';

function ownStatusOf({ instance, override }: EurekaRecord, known: Lease | undefined, sender: Sender): Status {
  // A peer's record has the override written over the instance's own status.
  if (sender === 'peer') return instance.status === override ? 'UP' : instance.status;
  // Eureka leaves the switch between these two to operators: registering again does not make it.
  const settled = instance.eureka !== undefined && known?.override === null && isUpOrOut(known.ownStatus);
  return settled && isUpOrOut(instance.status) ? known.ownStatus : instance.status;
}

/** Gives the status code: 404 asks the sender for its record, and 409 tells a peer that ours is newer. */
export function heartbeat(
  registry: Registry,
  { service, id }: InstanceRef,
  dirtyAt: number | undefined,
  sender: Sender,
): 200 | 404 | 409 {
  const lease = registry.get(service, id);
  if (lease === undefined || lease.instance.status === 'UNKNOWN') return 404;
  registry.renew(service, id, sender);
  if (dirtyAt === undefined || dirtyAt === lease.dirtyAt) return 200;
  if (dirtyAt > lease.dirtyAt) return 404;
  return sender === 'peer' ? 409 : 200;
}

/**
 * The greater timestamp wins, so a record from a predecessor whose clock was ahead would keep a healthy
 * instance out for good. It gives up that rank, so that the heartbeat is asked for its own record.
 */
export function yieldToHealthy(
  registry: Registry,
  { service, id }: InstanceRef,
  dirtyAt: number | undefined,
): void {
  const lease = registry.get(service, id);
  if (lease === undefined || dirtyAt === undefined || dirtyAt >= lease.dirtyAt || isUpOrOut(lease.ownStatus))
    return;
  registry.restore({ ...lease, dirtyAt: Math.max(0, dirtyAt - 1) }, 'client');
}

export interface StatusChange extends InstanceRef {
  readonly status: Status;
  readonly dirtyAt?: number | undefined;
}

/** False for an unknown instance, as in the functions below. */
export function setOverride(registry: Registry, change: StatusChange, sender: Sender): boolean {
  const { service, id, status } = change;
  if (status === 'UNKNOWN') return clearOverride(registry, change, sender);
  const lease = registry.renew(service, id, sender);
  if (lease === undefined) return false;
  if (lease.instance.status === status) return confirmOverride(registry, lease, sender);
  raiseDirtyAt(registry, lease, change, sender);
  // Some clients register as STARTING, and announce their readiness this way.
  if (status === 'UP') registry.setOwnStatus(service, id, 'UP', sender);
  registry.setOverride(service, id, status, sender);
  return true;
}

/** The instance takes the given status, or gets its own back if that is UNKNOWN. */
export function clearOverride(registry: Registry, change: StatusChange, sender: Sender): boolean {
  const { service, id, status } = change;
  const lease = registry.renew(service, id, sender);
  if (lease === undefined) return false;
  if (lease.override === null) return confirmOverride(registry, lease, sender);
  raiseDirtyAt(registry, lease, change, sender);
  if (status !== 'UNKNOWN') registry.setOwnStatus(service, id, status, sender);
  registry.setOverride(service, id, null, sender);
  return true;
}

/** It changes nothing here, but in a cluster it must still win over an earlier word that is on its way. */
function confirmOverride(registry: Registry, { instance, override, keepMs }: Lease, sender: Sender): boolean {
  return registry.setOverride(instance.service, instance.id, override, sender, keepMs) !== undefined;
}

function raiseDirtyAt(registry: Registry, lease: Lease, { dirtyAt = 0 }: StatusChange, sender: Sender): void {
  // A peer's greater timestamp belongs to a record that has yet to arrive, and taking it would hide that.
  if (sender === 'client' && dirtyAt > lease.dirtyAt) registry.restore({ ...lease, dirtyAt }, sender);
}

/** As in Eureka this registers the record again, so a new `zone` or `weight` takes effect. */
export function mergeMetadata(
  registry: Registry,
  { service, id }: InstanceRef,
  pairs: Record<string, string>,
): boolean {
  const lease = registry.get(service, id);
  if (lease === undefined) return false;
  const eureka = detailsOf(lease.instance);
  const metadata = { ...metadataOf(lease.instance), ...pairs };
  const merged = {
    ...lease.instance,
    status: lease.ownStatus,
    metadata,
    eureka,
    ...placementOf(metadata, eureka),
  };
  registry.register({ ...lease, instance: nativeIfPossible(merged) });
  return true;
}
