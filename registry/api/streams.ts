import { codeOf } from '../../core/errors.js';
import type { DrainDocument, WatchQuery } from '../../core/protocol.js';
import type { RegistryContext } from '../http/context.js';
import type { Drains } from '../lifecycle/drains.js';
import type { Presence } from '../lifecycle/presence.js';
import { Refusal } from '../table/errors.js';
import { keyOf } from '../table/lease.js';
import { openEventStream } from '../watch/event-stream.js';
import type { Watchers } from '../watch/watchers.js';
import {
  ADDRESS_QUERY,
  found,
  INSTANCE_URL,
  instanceOf,
  isDisplaced,
  type Operation,
  owned,
  type Request,
  versionOf,
} from './operation.js';

/** The parts of a node that hold connections open. */
export interface Streams {
  readonly watchers: Watchers;
  readonly drains: Drains;
  readonly presence: Presence;
}

function readWatchQuery({ query, headers }: Request): WatchQuery {
  // A reconnecting EventSource repeats its first URL, so its header is the newer position.
  const position = headers['last-event-id'] ?? query.position;
  const names = query.services?.toString().toLowerCase().split(',');
  const wishes = { acknowledge: query.acknowledge === 'true', pulse: query.pulse === 'true' };
  return { services: names, position: position?.toString(), ...wishes };
}

const PROXY_HEADERS = ['via', 'forwarded', 'x-forwarded-for', 'x-real-ip'];

/** A proxy that stops closes its connections just as a dead instance does. Unconfigured, nginx speaks HTTP/1.0. */
function isProxied({ headers, query, raw }: Request): boolean {
  if (query.fromPort !== undefined && query.fromPort !== String(raw.socket.remotePort)) return true;
  return raw.httpVersion === '1.0' || PROXY_HEADERS.some((name) => headers[name] !== undefined);
}

/** Closed or reset by the other end, as opposed to given up on by this one. */
function wasClosedByPeer({ raw }: Request): boolean {
  return raw.socket.errored === null || ['ECONNRESET', 'EPIPE'].includes(codeOf(raw.socket.errored) ?? '');
}

export function watchOperations({ settings }: RegistryContext, { watchers }: Streams): Operation[] {
  return [
    {
      name: 'watch',
      method: 'GET',
      url: '/v1/watch',
      need: 'read',
      summary: 'Follow the registry: `hello`, `snapshot` pieces, `synced`, then `put`, `remove` and `ping`.',
      query: {
        services: 'Comma-separated names. Default: all.',
        position: 'The last event id of an earlier watch of the same services, to resume from.',
        acknowledge: '`true` promises to answer each `ping` and `drain` event.',
        pulse: '`true` asks for a comment each second, or `isolated` while the node is cut off from Redis.',
      },
      answers: { 200: 'events' },
      handler: (request, reply) => {
        if (watchers.size >= settings.limits.watchers) {
          throw new Refusal(
            503,
            `This node has ${watchers.size} watchers already (registry.limits.watchers).`,
          );
        }
        watchers.add(readWatchQuery(request), openEventStream(reply));
      },
    },
    {
      name: 'acknowledge',
      method: 'POST',
      url: '/v1/watchers/:watcher/acknowledge',
      need: 'read',
      whileStarting: true,
      summary: 'Answer a `ping` or `drain` event.',
      query: { ticket: 'The ticket of a `drain` event.' },
      answers: { 204: 'nothing' },
      handler: ({ params, query }, reply) => {
        if (!watchers.acknowledge(params.watcher, query.ticket?.toString())) {
          throw new Refusal(404, 'No such watcher is connected.');
        }
        reply.code(204).send();
      },
    },
  ];
}

export function lifecycleOperations(
  { registry, allows }: RegistryContext,
  { drains, presence }: Streams,
): Operation[] {
  return [
    {
      name: 'drain',
      method: 'POST',
      url: `${INSTANCE_URL}/drain`,
      need: 'register',
      summary: 'Leave rotation until the next registration, and wait up to 5 s for watchers to acknowledge.',
      query: { ...ADDRESS_QUERY, version: 'Sent by the instance itself, so that a successor can undo it.' },
      answers: { 200: 'Drain' },
      handler: async (request): Promise<DrainDocument> => {
        const lease = found(registry.get(...instanceOf(request)), request);
        const sender = { isLastWord: versionOf(request) !== undefined, mayLift: allows(request, 'admin') };
        // A displaced process is out of rotation already, but calls may still be on their way to it.
        if (!isDisplaced(lease, request)) drains.withdraw(lease, sender);
        return { acknowledged: await drains.acknowledged(lease) };
      },
    },
    {
      name: 'holdPresence',
      method: 'GET',
      url: `${INSTANCE_URL}/presence`,
      need: 'register',
      summary:
        'Held open by the instance. If it drops and stays away for a second, the instance is a suspect.',
      query: {
        ...ADDRESS_QUERY,
        fromPort: "The port at the sender's end of this connection, which reveals a proxy.",
      },
      answers: { 200: 'events' },
      handler: (request, reply) => {
        const { instance } = owned(registry.get(...instanceOf(request)), request);
        const isDirect = !isProxied(request);
        presence.hold(keyOf(instance), openEventStream(reply), () => isDirect && wasClosedByPeer(request));
      },
    },
  ];
}
