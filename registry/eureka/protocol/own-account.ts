import type { EurekaRecord } from '../../../core/eureka/record.js';
import type { Instance } from '../../../core/instance.js';
import { Refusal } from '../../table/errors.js';
import { effectiveStatus } from '../../table/lease.js';
import type { Registry } from '../../table/registry.js';
import type { StatusChange } from './operations.js';

// What an account may do that can register some services, and is no operator.

/** Eureka's clients find a service by any of these, and read a VIP address as a list. */
export function checkNames({ service, eureka }: Instance, mayRegister: (name: string) => boolean): void {
  const fields = { app: service, vipAddress: eureka?.vipAddress, secureVipAddress: eureka?.secureVipAddress };
  for (const [field, names = ''] of Object.entries(fields)) {
    const foreign = names
      .split(',')
      .map((name) => name.trim())
      .find((name) => name !== '' && !mayRegister(name));
    if (foreign === undefined) continue;
    throw new Refusal(
      403,
      `This account may not register the ${field} "${foreign}", by which callers find a service. ` +
        `To allow it, add "${foreign.toLowerCase()}" to the account's \`register\` in registry.access.accounts.`,
    );
  }
}

/** An override in a registration counts as the instance's own status, unless it only echoes an operator's. */
export function asOwnRecord(registry: Registry, record: EurekaRecord): EurekaRecord {
  const { instance, override } = record;
  const isEcho = override === registry.get(instance.service, instance.id)?.override;
  const status = isEcho ? instance.status : effectiveStatus(instance.status, override);
  return { ...record, instance: { ...instance, status }, override: null };
}

/** Some clients say this way that they are ready, or leaving. False for an unknown instance. */
export function setOwnStatus(registry: Registry, { service, id, status }: StatusChange): boolean {
  registry.renew(service, id);
  return registry.setOwnStatus(service, id, status) !== undefined;
}

/** With no status given it becomes UNKNOWN, so that the next heartbeat is asked for the instance's record. */
export function unsetOwnStatus(registry: Registry, change: StatusChange): boolean {
  if (!registry.get(change.service, change.id)?.override) return setOwnStatus(registry, change);
  throw new Refusal(403, "An operator has overridden this instance's status. Only an admin may lift that.");
}
