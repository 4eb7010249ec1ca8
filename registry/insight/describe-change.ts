import { isDeepStrictEqual } from 'node:util';
import type { EventDocument } from '../../core/insight.js';
import type { LeaseChange } from '../table/change-log.js';
import { isDownByCheck, type Lease, reasonOf } from '../table/lease.js';

export type Telling = Pick<EventDocument, 'message' | 'level'>;

const LEVELS = {
  UP: 'good',
  STARTING: 'plain',
  OUT_OF_SERVICE: 'warn',
  UNKNOWN: 'warn',
  DOWN: 'bad',
} as const;

/**
 * What a change meant, whichever request made it: a health check that fails arrives as a registration.
 * Undefined if nothing that a person would notice has changed.
 */
export function describeChange({ kind, lease, before }: LeaseChange): Telling | undefined {
  if (kind === 'cancelled') return { message: 'left', level: 'plain' };
  if (kind === 'evicted') {
    const missed = lease.check === undefined ? 'heartbeat' : 'answer to its check';
    return { message: `evicted: no ${missed} for ${lease.durationMs / 1000} s`, level: 'bad' };
  }
  const { status } = lease.instance;
  if (before === undefined) {
    const message = status === 'UP' ? 'registered' : `registered as ${status}${because(lease)}`;
    return { message, level: LEVELS[status] };
  }
  const telling = describeStatus(lease, before, kind === 'registered') ?? describeRecord(lease, before);
  return telling ?? (kind === 'registered' ? { message: 'registered again', level: 'plain' } : undefined);
}

/** Nothing, where the reason would only repeat the status. */
function because(lease: Lease): string {
  const isPlain = !lease.supplanted && lease.override !== lease.instance.status && !lease.ownReason;
  return isPlain && !isDownByCheck(lease) ? '' : `: ${reasonOf(lease)}`;
}

function describeStatus(lease: Lease, before: Lease, isRegistration: boolean): Telling | undefined {
  const { status, suspect } = lease.instance;
  const level = LEVELS[status];
  if (lease.override !== before.override) {
    const what = lease.override === null ? 'had its override lifted' : `was overridden to ${lease.override}`;
    return { message: status === lease.override ? what : `${what}, and is ${status}`, level };
  }
  if (status !== before.instance.status) return { message: `went ${status}${because(lease)}`, level };
  if (suspect !== before.instance.suspect) {
    if (suspect) return { message: 'lost its connection to the registry', level: 'bad' };
    return { message: isRegistration ? 'registered again' : 'has its connection back', level };
  }
  if (lease.ownStatus !== before.ownStatus) {
    const own = `${lease.ownStatus}${lease.ownReason ? ` (${lease.ownReason})` : ''}`;
    return { message: `reports ${own}, and stays ${status}`, level: 'plain' };
  }
  if (lease.checkFailure !== before.checkFailure) {
    const what = lease.checkFailure ?? 'its check passes again';
    return { message: `is still ${status}: ${what}`, level: lease.checkFailure ? 'bad' : 'plain' };
  }
  if (lease.ownReason === before.ownReason || !lease.ownReason) return undefined;
  return { message: `is still ${status}: ${lease.ownReason}`, level };
}

function describeRecord({ instance }: Lease, { instance: was }: Lease): Telling | undefined {
  const { host, port, weight, zone, metadata } = instance;
  const level = 'plain';
  if (host !== was.host || port !== was.port) return { message: 'moved to another address', level };
  if (weight !== was.weight) return { message: `has weight ${weight}, from ${was.weight}`, level };
  if (zone !== was.zone) return { message: 'changed its zone', level };
  return isDeepStrictEqual(metadata, was.metadata) ? undefined : { message: 'changed its metadata', level };
}
