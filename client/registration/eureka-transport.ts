import type { Clock } from '../../core/clock.js';
import type { RegistryConnection, RegistryRequest } from '../../core/connection/connection.js';
import { RegistryRefusedError } from '../../core/connection/errors.js';
import { writeRecord } from '../../core/eureka/write.js';
import type { Announcement, RegistrationTransport } from './transport.js';

/** Keeps an instance registered with a Eureka server. */
export class EurekaTransport implements RegistrationTransport {
  readonly #connection: RegistryConnection;
  readonly #clock: Clock;
  /** Stamps the latest record, so that servers can tell it from older ones. It never goes back. */
  #dirtyAt = 0;

  constructor(connection: RegistryConnection, clock: Clock) {
    this.#connection = connection;
    this.#clock = clock;
  }

  async register({ leaseMs, renewIntervalMs, ...self }: Announcement): Promise<void> {
    this.#dirtyAt = Math.max(this.#clock.wallMs(), this.#dirtyAt + 1);
    // Eureka ignores a registration that switches between UP and OUT_OF_SERVICE.
    const status = self.status === 'OUT_OF_SERVICE' ? 'DOWN' : self.status;
    const instance = writeRecord({
      instance: { ...self, status, suspect: false },
      override: null,
      durationMs: leaseMs,
      renewalIntervalMs: renewIntervalMs,
      registeredAt: 0,
      renewedAt: 0,
      evictedAt: 0,
      upAt: 0,
      updatedAt: this.#dirtyAt,
      dirtyAt: this.#dirtyAt,
      action: 'ADDED',
    });
    const reply = await this.#send({ method: 'POST', path: appPath(self), json: { instance } });
    if (reply.status >= 300) throw new RegistryRefusedError(`register ${self.service}`, reply);
  }

  renew(self: Announcement): Promise<boolean> {
    const query = `status=${self.status}&lastDirtyTimestamp=${this.#dirtyAt}`;
    return this.#touch('renew', self, { method: 'PUT', path: `${instancePath(self)}?${query}` });
  }

  /** Eureka cannot say when callers have noticed. */
  drain(self: Announcement): Promise<void> {
    return this.register({ ...self, status: 'DOWN' });
  }

  async deregister(self: Announcement): Promise<void> {
    await this.#touch('deregister', self, { method: 'DELETE', path: instancePath(self) });
  }

  /** False for 404, whatever its body: a Spring server adds an error document. */
  async #touch(verb: string, { service }: Announcement, request: RegistryRequest): Promise<boolean> {
    const reply = await this.#send(request);
    if (reply.status >= 300 && reply.status !== 404)
      throw new RegistryRefusedError(`${verb} ${service}`, reply);
    return reply.status !== 404;
  }

  #send(request: RegistryRequest): ReturnType<RegistryConnection['request']> {
    return this.#connection.request({ ...request, headers: { accept: 'application/json' } });
  }
}

function appPath({ service }: Pick<Announcement, 'service'>): string {
  return `/apps/${encodeURIComponent(service.toUpperCase())}`;
}

function instancePath(self: Announcement): string {
  return `${appPath(self)}/${encodeURIComponent(self.id)}`;
}
