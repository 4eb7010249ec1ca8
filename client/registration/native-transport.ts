import { createHash } from 'node:crypto';
import type { Clock } from '../../core/clock.js';
import type { RegistryConnection, RegistryReply, RegistryStream } from '../../core/connection/connection.js';
import { RegistryRefusedError } from '../../core/connection/errors.js';
import { seekNodeInStep } from '../../core/connection/in-step.js';
import { readUntilSilent, refusalIn } from '../../core/connection/stream.js';
import { EventParser } from '../../core/event-parser.js';
import { DRAIN_TIMEOUT_MS, ID_TAKEN, onlyAt, paths, type RegistrationBody } from '../../core/protocol.js';
import { hostPort } from '../../core/text.js';
import type { Announcement, RegistrationTransport } from './transport.js';

/** True for a success and false for 404. */
function found(action: string, reply: RegistryReply): boolean {
  if (reply.status >= 300 && reply.status !== 404) throw new RegistryRefusedError(action, reply);
  return reply.status !== 404;
}

function ownPath(path: typeof paths.instance, { service, id, host, port }: Announcement): string {
  return onlyAt(path(service, id), hostPort(host, port));
}

const versions = new WeakMap<Announcement, string>();

/**
 * Names the record by its content, so that the workers of one server agree on it. It travels in the query,
 * which an older registry ignores, where it would refuse an unknown field of the body.
 */
function versionOf(self: Announcement): string {
  const { reason: _eachWorkersOwn, ...record } = self;
  const version =
    versions.get(self) ?? createHash('sha256').update(JSON.stringify(record)).digest('hex').slice(0, 16);
  versions.set(self, version);
  return version;
}

export class NativeTransport implements RegistrationTransport {
  readonly #connection: RegistryConnection;
  readonly #clock: Clock;
  /** How often it has left a node that was cut off from Redis. */
  #moves = 0;

  constructor(connection: RegistryConnection, clock: Clock) {
    this.#connection = connection;
    this.#clock = clock;
  }

  async register(self: Announcement): Promise<void> {
    const { service, leaseMs, renewIntervalMs, reason, check, ...instance } = self;
    const query = new URLSearchParams({ version: versionOf(self), ...(reason && { reason }) });
    if (check !== undefined) query.set('check', JSON.stringify(check));
    const path = `${paths.instances(service)}?${query}`;
    const json: RegistrationBody = { ...instance, lease: leaseMs, renewalInterval: renewIntervalMs };
    const reply = await this.#connection.request({ method: 'POST', path, json });
    if (reply.status >= 300) throw new RegistryRefusedError(`register ${service}`, reply);
  }

  async renew(self: Announcement): Promise<boolean> {
    const path = `${ownPath(paths.renew, self)}&version=${versionOf(self)}&status=${self.status}`;
    const reply = await this.#connection.request({ method: 'POST', path });
    return found(`renew ${self.service}`, reply);
  }

  async drain(self: Announcement): Promise<void> {
    const moves = this.#moves;
    await this.#drain(self);
    // That node turned out to be cut off, so the callers on the others have heard nothing.
    if (this.#moves !== moves) await this.#drain(self);
  }

  async #drain(self: Announcement): Promise<void> {
    if (await this.#requestDrain(self)) return;
    // A restarted registry has forgotten this instance, but its watchers have not: they must hear of it.
    await this.register({ ...self, status: 'OUT_OF_SERVICE', reason: 'it is shutting down' });
    await this.#requestDrain(self);
  }

  async deregister(self: Announcement): Promise<void> {
    const reply = await this.#connection.request({ method: 'DELETE', path: ownPath(paths.instance, self) });
    if (reply.status !== ID_TAKEN) found(`deregister ${self.service}`, reply);
  }

  async attend(self: Announcement): Promise<void> {
    const stream = await this.#connection.open({
      method: 'GET',
      path: ownPath(paths.presence, self),
      namesPort: true,
    });
    if (stream.status !== 200) throw await refusalIn(stream, `follow ${self.service}`, this.#clock);
    const parser = new EventParser();
    await readUntilSilent(stream, this.#clock, (chunk) => {
      if (parser.push(chunk).some(({ name }) => name === 'isolated')) void this.#leaveForBetterNode(stream);
    });
  }

  async #leaveForBetterNode(stream: RegistryStream): Promise<void> {
    if (!(await seekNodeInStep(stream))) return;
    this.#moves++;
    stream.body.destroy();
  }

  async #requestDrain(self: Announcement): Promise<boolean> {
    const path = `${ownPath(paths.drain, self)}&version=${versionOf(self)}`;
    const reply = await this.#connection.request({ method: 'POST', path, patienceMs: DRAIN_TIMEOUT_MS });
    return found(`drain ${self.service}`, reply);
  }
}
