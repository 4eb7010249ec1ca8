import { DRAIN_TIMEOUT_MS, paths } from '../../core/protocol.js';
import { drainDocument, leaseDocument } from './documents.js';
import type { Ask } from './session.js';

/** Takes an instance out of rotation with an override, which outlives its record by `keep`. */
export async function drain(ask: Ask, service: string, id: string, keep?: string): Promise<string> {
  const action = `drain ${service} ${id}`;
  const json = { status: 'OUT_OF_SERVICE', keep };
  await ask(action, { method: 'PUT', path: paths.override(service, id), json }, leaseDocument);
  const wait = { method: 'POST', path: paths.drain(service, id), patienceMs: DRAIN_TIMEOUT_MS } as const;
  const { acknowledged } = await ask(action, wait, drainDocument);
  const callers = acknowledged
    ? 'and its watchers have stopped calling it'
    : `but a watcher did not confirm that within ${DRAIN_TIMEOUT_MS / 1000} s`;
  const kept = keep === undefined ? '' : ` It stays out if it registers again within ${keep} of leaving.`;
  return `${service} ${id} is out of rotation, ${callers}.${kept} Add --undo to bring it back.`;
}

export async function restore(ask: Ask, service: string, id: string): Promise<string> {
  const request = { method: 'DELETE', path: paths.override(service, id) } as const;
  const lease = await ask(`restore ${service} ${id}`, request, leaseDocument.nullable());
  if (lease === null) return `${service} ${id} is not registered, and will have no override when it is.`;
  const { status } = lease;
  return status === 'UP'
    ? `${service} ${id} is back in rotation.`
    : `${service} ${id} has no override now, but stays out of rotation while it reports ${status}.`;
}
