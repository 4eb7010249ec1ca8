import type { ServiceSettings } from '../../core/settings/schema/services.js';
import { orUnlimited } from '../resilience/deadline.js';
import type { CallRequest } from '../transport/request.js';

/** A remote caller's deadline below this share of our own limit is too short to blame the service for. */
const FAIR_SHARE_FOR_CALLER = 0.9;
/** A service, or an instance, that was left less than this share of the limit is not blamed for missing it. */
const FAIR_SHARE_LEFT = 0.5;

/** An upstream that was told the deadline gives up about this long before it, with an error status. */
export const GIVING_UP_EARLY_MS = 25;

/** The time that one call has, and whether running out of it is the service's fault. */
export class TimeAllowed {
  /** The limit that ends the call, for its error. */
  readonly statedMs: number;
  /** What is left of that when the call starts. */
  readonly limitMs: number;
  /** The service is given less than it is entitled to. */
  readonly hurried: boolean;

  constructor({ timeoutMs, spentMs = 0, callerTimeoutMs }: CallRequest, { timeout }: ServiceSettings) {
    const ownMs = orUnlimited(timeoutMs ?? timeout);
    const leftMs = ownMs - spentMs;
    const callerIsSooner = callerTimeoutMs !== undefined && callerTimeoutMs < leftMs;
    this.limitMs = callerIsSooner ? callerTimeoutMs : leftMs;
    this.statedMs = Math.max(callerIsSooner ? callerTimeoutMs : ownMs, 0);
    this.hurried = this.limitMs < leftMs * FAIR_SHARE_FOR_CALLER || leftMs < ownMs * FAIR_SHARE_LEFT;
  }

  /** How long an instance must have had for a timeout to count against it. */
  get fairMs(): number {
    return this.limitMs * FAIR_SHARE_LEFT;
  }
}
