import { once } from 'node:events';
import type { Server } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { type Clock, pause, type Random, systemClock } from '../../core/clock.js';
import { RegistryConnection } from '../../core/connection/connection.js';
import type { Wire } from '../../core/connection/wire.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import { shortReason } from '../../core/insight.js';
import type { Status } from '../../core/instance.js';
import { createLogger, type Logger } from '../../core/log.js';
import { hostPort } from '../../core/text.js';
import { boundAddress, chooseHost } from './address.js';
import { checkHealth, type HealthCheck } from './health.js';
import { Heartbeat } from './heartbeat.js';
import { NativeTransport } from './native-transport.js';
import { parseRegisterOptions, type RegisterOptions, type RegisterSettings } from './options.js';
import { ownServices } from './own-services.js';
import type { Announcement, RegistrationTransport } from './transport.js';

/** Binding a port takes milliseconds, so a longer wait is most likely for a `listen` that comes after it. */
const LISTEN_PATIENCE_MS = 2_000;

/** A message may differ at every check, and each new one is a change that all watchers are sent. */
const NEW_REASON_AFTER_MS = 60_000;

export interface Registration {
  /** Undefined while the host is still to be learnt from a registry that cannot be reached. */
  readonly id: string | undefined;
  /** What this instance reports. An operator's override is not shown here. */
  readonly status: Status;
  /** Leaves the registry, and resolves once callers have stopped sending here. It never rejects. */
  close(): Promise<void>;
}

/** An instance's life in the registry: who it is, how it is, and how it leaves. */
export class Registrar implements Registration {
  readonly #settings: RegisterSettings;
  readonly #server: Server | undefined;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #logger: Logger;
  readonly #connection: RegistryConnection;
  readonly #stop = new AbortController();
  #transport: RegistrationTransport | undefined;
  #heartbeat: Heartbeat | undefined;
  #self: Announcement | undefined;
  #status: Status = 'UP';
  #reason: string | undefined;
  #reasonAtMs = 0;
  #closing: Promise<void> | undefined;

  /** Checks the options and does nothing else. `caller` opens the message for a bad one. */
  constructor(caller: string, options: Partial<RegisterOptions>, wire?: Wire) {
    this.#settings = parseRegisterOptions(caller, options);
    this.#server = this.#settings.server;
    this.#clock = options.clock ?? systemClock;
    this.#random = options.random ?? Math.random;
    this.#logger = options.logger ?? createLogger('waypost');
    this.#connection = new RegistryConnection(this.#settings.registry, { random: this.#random, wire });
  }

  get id(): string | undefined {
    return this.#self?.id ?? this.#settings.id;
  }

  get status(): Status {
    return this.#status;
  }

  /** Resolves once the server listens, and rejects if it cannot. */
  async listening(): Promise<void> {
    if (this.#server === undefined || this.#server.listening) return;
    const cancel = this.#clock.after(LISTEN_PATIENCE_MS, () =>
      this.#logger.warn(
        'Registering waits for the server to listen. Call `listen` before awaiting `register`.',
      ),
    );
    await once(this.#server, 'listening').finally(cancel);
  }

  /** Makes the first attempt to register, and gives its error if it failed. It keeps trying either way. */
  async start(isFatal: (error: Error) => boolean = () => false): Promise<Error | undefined> {
    const { health, renewInterval } = this.#settings;
    const bound = boundAddress(this.#server);
    const port = this.#settings.port ?? bound?.port;
    if (port === undefined)
      return new SettingsError('Registering needs a `port`, or a server listening on one.');
    if (this.#settings.check !== undefined && this.#connection.dialect !== 'native')
      return new SettingsError("A `check` needs Waypost's own API: Eureka's has no place for one.");
    const Transport =
      this.#connection.dialect === 'native'
        ? NativeTransport
        : (await import('./eureka-transport.js')).EurekaTransport;
    this.#transport = new Transport(this.#connection, this.#clock);
    if (health !== undefined) await this.#checkHealth(health);
    if (this.#stop.signal.aborted) return undefined;
    if (health !== undefined) void this.#followHealth(health);
    ownServices.set(this, this.#settings.service);
    this.#server?.once('close', this.#followServer);
    this.#heartbeat = new Heartbeat({
      transport: this.#transport,
      describe: (signal) => this.#describe(port, bound?.address, signal),
      intervalMs: renewInterval,
      isFatal,
      clock: this.#clock,
      random: this.#random,
      logger: this.#logger,
    });
    return this.#heartbeat.start();
  }

  close(): Promise<void> {
    this.#closing ??= this.#end(true);
    return this.#closing;
  }

  /** Ends a registration that the registry never accepted. */
  abandon(): Promise<void> {
    this.#closing ??= this.#end(false);
    return this.#closing;
  }

  /** Leaves with a server that was closed first, whose port would otherwise be advertised for ever. */
  readonly #followServer = (): void => {
    if (this.#server?.listening !== false || this.#closing !== undefined) return;
    const advice = 'Close the registration before the server, so that no call is refused.';
    this.#logger.warn(
      { service: this.#settings.service },
      `The server has closed, so it leaves the registry. ${advice}`,
    );
    void this.close();
  };

  async #end(leave: boolean): Promise<void> {
    this.#server?.off('close', this.#followServer);
    this.#stop.abort();
    ownServices.delete(this);
    if (leave && this.#self) await this.#heartbeat?.regrouped();
    await this.#heartbeat?.stop();
    if (leave && this.#transport && this.#self) await this.#leave(this.#transport, this.#self);
    await this.#connection.close();
  }

  async #leave(transport: RegistrationTransport, self: Announcement): Promise<void> {
    const { service, id } = self;
    try {
      await transport.drain(self);
      await transport.deregister(self);
      this.#logger.info({ service, id }, 'Left the registry.');
    } catch (error) {
      this.#logger.warn(
        { service, id },
        `${messageOf(error)} Callers may not know that this instance is leaving.`,
      );
    }
    if (this.#settings.drainDelay > 0) await pause(this.#clock, this.#settings.drainDelay);
  }

  async #describe(port: number, bound: string | undefined, signal: AbortSignal): Promise<Announcement> {
    // A server emits `close` only with its last connection, which a busy caller may keep open.
    this.#followServer();
    this.#self ??= await this.#introduce(port, bound, signal);
    if (this.#self.status !== this.#status || this.#self.reason !== this.#reason)
      this.#self = { ...this.#self, status: this.#status, reason: this.#reason };
    return this.#self;
  }

  async #introduce(port: number, bound: string | undefined, signal: AbortSignal): Promise<Announcement> {
    const { service, zone = null, weight, metadata, lease, renewInterval, check } = this.#settings;
    const { host, because } = await chooseHost(this.#settings.host, bound, this.#connection, signal);
    const { id = hostPort(host, port), secure = this.#server instanceof TlsServer } = this.#settings;
    this.#logger.info(
      { service, id },
      `Registering at ${hostPort(host, port)}; that host because ${because}.`,
    );
    const instance = { service, id, host, port, secure, status: this.#status, zone, weight, metadata };
    return { ...instance, leaseMs: lease, renewIntervalMs: renewInterval, check };
  }

  async #followHealth(check: HealthCheck): Promise<void> {
    while (!this.#stop.signal.aborted) {
      await pause(this.#clock, this.#settings.healthInterval, this.#stop.signal);
      await this.#checkHealth(check);
    }
  }

  async #checkHealth(check: HealthCheck): Promise<void> {
    const { signal } = this.#stop;
    if (signal.aborted) return;
    const { status, reason } = await checkHealth(check, this.#settings.healthTimeout, this.#clock, signal);
    const nowMs = this.#clock.nowMs();
    const isNewReason =
      shortReason(reason) !== this.#reason && nowMs - this.#reasonAtMs >= NEW_REASON_AFTER_MS;
    if (signal.aborted || (status === this.#status && !isNewReason)) return;
    this.#status = status;
    this.#reason = shortReason(reason);
    this.#reasonAtMs = nowMs;
    const fields = { service: this.#settings.service, reason: this.#reason };
    this.#logger[status === 'UP' ? 'info' : 'warn'](fields, `The health check says ${status}.`);
    this.#heartbeat?.hurry();
  }
}
