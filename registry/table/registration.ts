import { Refusal } from './errors.js';
import type { KeptOverride } from './kept-overrides.js';
import { isAtSameAddress, isEurekaClient, type Lease, type LeaseRecord, type LeaseRequest } from './lease.js';

/** The record that a registration makes, given the one that it replaces or the override that waited for it. */
export function recordFor(
  request: LeaseRequest,
  known: Lease | undefined,
  kept: KeptOverride | undefined,
  now: number,
): LeaseRecord {
  const { instance, durationMs, renewalIntervalMs, version, ownReason, check, declared } = request;
  const { dirtyAt = Math.max(now, known?.dirtyAt ?? 0) } = request;
  if (!declared) refuseIfDeclared(known);
  const override = known?.override ?? kept?.status ?? request.override ?? null;
  if (known !== undefined && known.dirtyAt > dirtyAt) return { ...known, override };
  // Only a probe ends a failure, or one that registers in a loop would be UP most of the time.
  const isStillProbed =
    known &&
    isAtSameAddress(known.instance, instance) &&
    (check !== undefined || (isEurekaClient(known) && isEurekaClient(request)));
  return {
    instance,
    ownStatus: instance.status,
    ownReason,
    override,
    overriddenBy: known?.overriddenBy ?? kept?.by,
    keepMs: known?.keepMs ?? kept?.keepMs,
    check,
    checkFailure: isStillProbed ? known.checkFailure : undefined,
    declared,
    version,
    durationMs,
    renewalIntervalMs,
    registeredAt: now,
    upAt: known?.upAt ?? 0,
    updatedAt: now,
    dirtyAt,
  };
}

export function refuseIfDeclared(lease: Lease | undefined): void {
  if (!lease?.declared) return;
  throw new Refusal(
    409,
    'This instance is declared in registry.services. Change it there, or override its status.',
  );
}
