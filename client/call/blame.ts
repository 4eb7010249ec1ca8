// Whose doing a failure is: the instance's, the caller's, or this process's.
import { codeOf } from '../../core/errors.js';
import type { ServiceSettings } from '../../core/settings/schema/services.js';
import type { Backend } from '../balancing/backend.js';
import { type AttemptResult, isFailure } from '../balancing/track-record.js';
import type { Verdict } from '../resilience/breaker.js';

/** Out of descriptors, memory or buffers. A name lookup reports the first as EBUSY. */
const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS', 'EBUSY', 'EAI_MEMORY']);
/** A timer on a machine that keeps up is rarely later than this. */
const ORDINARY_LATENESS_MS = 50;

export function resultOfStatus(status: number, { failureStatuses }: ServiceSettings): AttemptResult {
  if (failureStatuses.includes(status)) return 'failure';
  if (status < 400) return 'ok';
  return status < 500 ? 'refusal' : 'error';
}

export function verdictOf(result: AttemptResult): Verdict {
  if (result === 'none') return 'none';
  return isFailure(result) ? 'failure' : 'success';
}

export function isOwnShortage(error: Error, { record }: Backend): boolean {
  const code = codeOf(error) ?? '';
  // Local ports have run out, unless this machine has never had a way to that address.
  return SHORTAGES.has(code) || (code === 'EADDRNOTAVAIL' && record.hasAnswered);
}

/** A timer this late shows that the event loop was stuck. The answer may be waiting, unread. */
export function isOwnDelay(lateMs: number): boolean {
  return lateMs > ORDINARY_LATENESS_MS;
}
