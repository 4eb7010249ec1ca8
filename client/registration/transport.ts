import type { Instance } from '../../core/instance.js';
import type { CheckSettings } from '../../core/settings/schema/check.js';

/** What an instance says about itself. A change makes a new object. */
export interface Announcement extends Omit<Instance, 'suspect' | 'eureka'> {
  /** What the health check gave as the cause of its status. */
  readonly reason?: string | undefined;
  readonly check?: CheckSettings | undefined;
  readonly leaseMs: number;
  readonly renewIntervalMs: number;
}

/**
 * One protocol's way of keeping an instance registered. It has no timers and makes no retries.
 * A method rejects with RegistryUnreachableError, or RegistryRefusedError for an unexpected status.
 */
export interface RegistrationTransport {
  /** Registers, or replaces the record: a change of status also comes this way. */
  register(self: Announcement): Promise<void>;
  /** False when the registry does not know the instance, or holds another record than this. */
  renew(self: Announcement): Promise<boolean>;
  /** Leaves rotation, and waits for callers if the protocol can. Works on a forgotten instance too. */
  drain(self: Announcement): Promise<void>;
  /** Succeeds also when the registry does not know the instance. */
  deregister(self: Announcement): Promise<void>;
  /** Holds a connection whose loss tells the registry of a crash. Settles when that connection ends. */
  attend?(self: Announcement): Promise<void>;
}
