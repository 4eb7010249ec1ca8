import type { Logger } from '../core/log.js';
import type { LeaseChange } from './table/change-log.js';

/** One line for each change that began on this node, so that a cluster logs each once. */
export function logChange(logger: Logger, { kind, part, origin, lease }: LeaseChange): void {
  if (origin === 'store') return;
  const { service, id, status, suspect } = lease.instance;
  if (kind === 'registered') logger.info({ service, id, status }, 'Registered.');
  else if (kind === 'cancelled') logger.info({ service, id }, 'Deregistered.');
  else if (kind === 'evicted')
    logger.warn({ service, id, leaseMs: lease.durationMs }, 'Evicted: its lease ended.');
  else if (part === 'override') logger.info({ service, id, override: lease.override }, 'Override changed.');
  else if (part === 'address')
    logger.warn({ service, id }, 'Listed as DOWN: it is silent, and another service has taken its address.');
  else if (part === 'suspicion' && suspect) logger.warn({ service, id }, 'Suspect: its connection dropped.');
  else logger.debug({ service, id, status }, `Changed its ${part}.`);
}
