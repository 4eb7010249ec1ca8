import type { FastifyInstance } from 'fastify';
import { type Clock, systemClock } from '../core/clock.js';
import { isLoopback, listen } from '../core/listen.js';
import { createLogger, type Logger } from '../core/log.js';
import type { StatusDocument } from '../core/protocol.js';
import { parseOptions } from '../core/settings/options.js';
import {
  type RegistryOptions,
  type RegistrySettings,
  registrySchema,
} from '../core/settings/schema/registry.js';
import { Certificates } from '../core/tls.js';
import { Access } from './access.js';
import { nativeApi } from './api/index.js';
import { logChange } from './audit.js';
import { alone } from './cluster.js';
import type { RegistryContext } from './context.js';
import { createApp } from './http.js';
import { Drains } from './lifecycle/drains.js';
import { Presence } from './lifecycle/presence.js';
import { Registry } from './registry.js';
import { Watchers } from './watch/watchers.js';

/** Requests to a registry take milliseconds, so whatever is open after this long is cut. */
const STOP_GRACE_MS = 1_000;

export type StartRegistryOptions = RegistryOptions & { logger?: Logger; clock?: Clock };

export interface RunningRegistry {
  /** Reaches it from this machine. */
  readonly url: string;
  readonly port: number;
  close(): Promise<void>;
}

/** One registry node, put together but not yet listening. */
export class RegistryServer {
  readonly app: FastifyInstance;
  readonly registry: Registry;
  readonly #context: RegistryContext;
  readonly #access: Access;
  readonly #watchers: Watchers;
  readonly #drains: Drains;
  readonly #presence: Presence;
  readonly #waitingFor = new Set<{ what: string }>();
  readonly #certificates: Certificates | undefined;
  #closing: Promise<void> | undefined;

  constructor(settings: RegistrySettings, clock: Clock, logger: Logger, certificates?: Certificates) {
    const registry = new Registry(settings, clock, logger);
    const cluster = alone;
    registry.log.subscribe((change) => logChange(logger, change));
    this.registry = registry;
    this.#access = new Access(settings.access);
    this.#watchers = new Watchers(registry, cluster, clock);
    this.#drains = new Drains(registry, this.#watchers, cluster, clock);
    this.#presence = new Presence(registry, cluster, clock);
    this.#context = {
      registry,
      settings,
      clock,
      logger,
      allows: ({ headers }, need, service) => this.#access.refusal(headers, need, service) === undefined,
      holdReadiness: (what) => {
        const hold = { what };
        this.#waitingFor.add(hold);
        return () => this.#waitingFor.delete(hold);
      },
      status: () => this.#status(),
    };
    this.app = createApp(this.#context, this.#access, this.#waitingFor, certificates?.options ?? null);
    this.#certificates = certificates;
  }

  async start(): Promise<RunningRegistry> {
    const context = this.#context;
    const { app } = this;
    const { host, port } = context.settings;
    try {
      nativeApi(app, context, { watchers: this.#watchers, drains: this.#drains, presence: this.#presence });
      const listening = await listen(app, 'registry', {
        host,
        port,
        secure: this.#certificates !== undefined,
      });
      this.#certificates?.follow(app.server, context.clock);
      if (this.#access.open && !isLoopback(host)) {
        context.logger.warn(
          `The registry listens on ${host} with no credentials. Anyone who can reach it can register any ` +
            'name and receive its traffic. Set registry.access.accounts.',
        );
      }
      return { ...listening, close: () => (this.#closing ??= this.#close()) };
    } catch (error) {
      await this.#close();
      throw error;
    }
  }

  #status(): StatusDocument {
    const { registry } = this;
    return {
      ready: this.#waitingFor.size === 0,
      waitingFor: [...this.#waitingFor].map(({ what }) => what),
      position: registry.log.position(),
      ageMs: registry.ageMs,
      now: this.#context.clock.wallMs(),
      services: registry.services.size,
      instances: registry.size,
      watchers: this.#watchers.size,
      selfPreservation: registry.selfPreservation,
      store: registry.store.state(),
    };
  }

  async #close(): Promise<void> {
    const closed = this.app.close();
    this.#certificates?.close();
    this.#drains.close();
    this.#presence.close();
    this.#watchers.close();
    const cancelCut = systemClock.after(STOP_GRACE_MS, () => this.app.server.closeAllConnections());
    await closed;
    cancelCut();
    // Again, for a connection that slipped in while the listener closed.
    this.#presence.close();
    await this.registry.close();
  }
}

/** Starts a registry in this process. It takes the keys of the settings file's `registry` section. */
export async function startRegistry(options: StartRegistryOptions = {}): Promise<RunningRegistry> {
  const { logger = createLogger('registry'), clock = systemClock, ...rest } = options;
  const settings = parseOptions('startRegistry', registrySchema, rest);
  const certificates = settings.tls && (await Certificates.load(settings.tls, logger));
  return new RegistryServer(settings, clock, logger, certificates).start();
}
