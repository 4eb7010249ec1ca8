import { hostname } from 'node:os';
import type { FastifyInstance } from 'fastify';
import { type Clock, systemClock } from '../core/clock.js';
import { SettingsError } from '../core/errors.js';
import { HostNames } from '../core/host-names.js';
import { isLoopback, listen } from '../core/listener/listen.js';
import { Certificates } from '../core/listener/tls.js';
import { createLogger, type Logger } from '../core/log.js';
import type { StatusDocument } from '../core/protocol.js';
import { parseOptions } from '../core/settings/options.js';
import {
  declaredServicesSchema,
  type RegistryOptions,
  type RegistrySettings,
  registrySchema,
  registryWarnings,
} from '../core/settings/schema/registry.js';
import { hostPort } from '../core/text.js';
import { nativeApi } from './api/index.js';
import type { Streams } from './api/streams.js';
import { Checks } from './checks/checks.js';
import { Declared } from './checks/declared.js';
import { networkProbe } from './checks/probe.js';
import { DiskStore } from './disk/disk-store.js';
import type { DnsServer } from './dns/server.js';
import { eurekaApi } from './eureka/index.js';
import { plainHeartbeat } from './eureka/plain-heartbeat.js';
import { Access } from './http/access.js';
import { createApp } from './http/app.js';
import type { RegistryContext } from './http/context.js';
import { Readiness } from './http/readiness.js';
import { offerShortcut } from './http/shortcut.js';
import { Thaw } from './http/thaw.js';
import { Insight } from './insight/insight.js';
import { Drains } from './lifecycle/drains.js';
import { Presence } from './lifecycle/presence.js';
import type { RedisStore } from './redis/redis-store.js';
import { alone, type Cluster } from './table/cluster.js';
import { Registry } from './table/registry.js';
import { registryTelemetry } from './telemetry/index.js';
import { Watchers } from './watch/watchers.js';

/** Requests to a registry take milliseconds, so whatever is open after this long is cut. */
const STOP_GRACE_MS = 1_000;

export type StartRegistryOptions = RegistryOptions & { logger?: Logger; clock?: Clock };

export interface RunningRegistry {
  /** Reaches it from this machine. */
  readonly url: string;
  readonly port: number;
  /** Undefined unless `dns` is on. */
  readonly dnsPort?: number | undefined;
  /** Replaces the instances that `services` declared. If it throws, nothing has changed. */
  declare(services: NonNullable<RegistryOptions['services']>): void;
  close(): Promise<void>;
}

/** Starts a registry in this process. It takes the keys of the settings file's `registry` section. */
export async function startRegistry(options: StartRegistryOptions = {}): Promise<RunningRegistry> {
  const { logger = createLogger('registry'), clock = systemClock, ...rest } = options;
  const node = new RegistryNode(parseOptions('startRegistry', registrySchema, rest), clock, logger);
  let closing: Promise<void> | undefined;
  try {
    return {
      ...(await node.start()),
      declare: (services) => node.declare(services),
      close: () => (closing ??= node.close()),
    };
  } catch (error) {
    await node.close();
    throw error;
  }
}

/** Puts the table, its store and the APIs together, and takes them apart in the right order. */
class RegistryNode implements RegistryContext {
  readonly registry: Registry;
  readonly settings: RegistrySettings;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly #access: Access;
  readonly #readiness = new Readiness();
  readonly #hostNames: HostNames;
  #checks: Checks | undefined;
  #declared: Declared | undefined;
  #dns: DnsServer | undefined;
  #certificates: Certificates | undefined;
  #streams: Streams | undefined;
  #insight: Insight | undefined;
  #app: FastifyInstance | undefined;

  constructor(settings: RegistrySettings, clock: Clock, logger: Logger) {
    this.registry = new Registry(settings, clock, logger);
    this.settings = settings;
    this.clock = clock;
    this.logger = logger;
    this.#access = new Access(settings.access);
    this.#hostNames = new HostNames(clock);
  }

  readonly allows: RegistryContext['allows'] = ({ headers }, need, service) =>
    this.#access.refusal(headers, need, service) === undefined;

  readonly onBehalfOf: RegistryContext['onBehalfOf'] = (request, work) =>
    this.registry.log.actingAs(() => this.#access.senderOf(request), work);

  readonly holdReadiness: RegistryContext['holdReadiness'] = (what) => this.#readiness.hold(what);

  readonly status = (): StatusDocument => ({
    ready: this.#readiness.ready,
    waitingFor: this.#readiness.waitingFor,
    position: this.registry.log.position(),
    ageMs: this.registry.ageMs,
    now: this.clock.wallMs(),
    services: this.registry.services.size,
    instances: this.registry.size,
    watchers: this.#streams?.watchers.size ?? 0,
    selfPreservation: this.registry.selfPreservation,
    store: this.registry.store.state(),
    checks: this.#checks?.state,
  });

  async start(): Promise<Pick<RunningRegistry, 'url' | 'port' | 'dnsPort'>> {
    const { host, port, tls } = this.settings;
    this.#certificates = tls && (await Certificates.load(tls, this.logger));
    const redis = await this.#openStore();
    const cluster = redis ?? alone;
    this.#checks = new Checks(this, cluster, networkProbe(this.clock, this.#hostNames));
    this.#declared = new Declared(this, cluster);
    const declaresAny = Object.keys(this.settings.services).length > 0;
    const becomeReady = declaresAny ? this.holdReadiness('the declared instances') : undefined;
    const app = this.#serve(cluster);
    const listening = await listen(app, 'registry', { host, port, secure: tls !== undefined });
    this.#certificates?.follow(app.server, this.clock);
    await this.#serveDns();
    // A restarted node has the same name, so the others stop waiting for its earlier self.
    const name = `${hostname()}/${hostPort(host, listening.port)}`;
    await redis?.join(name);
    this.#checks.start(name);
    this.#declared.start();
    becomeReady?.();
    for (const warning of registryWarnings(this.settings)) this.logger.warn(warning);
    if (this.#access.open && !isLoopback(host)) {
      this.logger.warn(
        `The registry listens on ${host} with no credentials. Anyone who can reach it can register any ` +
          'name and receive its traffic. Set registry.access.accounts.',
      );
    }
    return { ...listening, dnsPort: this.#dns?.port };
  }

  declare(services: unknown): void {
    this.#declared?.replace(parseOptions('declare', declaredServicesSchema, services));
  }

  async close(): Promise<void> {
    const closed = this.#app?.close();
    const cancelCut = systemClock.after(STOP_GRACE_MS, () => this.#app?.server.closeAllConnections());
    this.#checks?.close();
    this.#declared?.close();
    this.#certificates?.close();
    this.#insight?.close();
    this.#streams?.drains.close();
    this.#streams?.presence.close();
    this.#streams?.watchers.close();
    await Promise.all([closed, this.#dns?.close()]);
    cancelCut();
    await this.registry.close();
  }

  async #openStore(): Promise<RedisStore | undefined> {
    const { dataDir, redis } = this.settings;
    if (dataDir !== undefined && redis !== undefined) {
      throw new SettingsError(
        'registry.dataDir and registry.redis cannot both be set: Redis keeps the list.',
      );
    }
    if (dataDir !== undefined) this.registry.store = await DiskStore.open(dataDir, this);
    if (redis === undefined) return undefined;
    const { RedisStore } = await import('./redis/redis-store.js');
    const store = await RedisStore.create(redis, this);
    this.registry.store = store;
    return store;
  }

  async #serveDns(): Promise<void> {
    const { registry, settings, clock, logger } = this;
    if (!settings.dns?.enabled) return;
    const { startDns } = await import('./dns/server.js');
    const isReady = (): boolean => this.#readiness.ready;
    this.#dns = await startDns(settings.dns, {
      registry,
      settings,
      clock,
      logger,
      hostNames: this.#hostNames,
      isReady,
    });
  }

  #serve(cluster: Cluster): FastifyInstance {
    const { registry, settings, clock } = this;
    const watchers = new Watchers(registry, cluster, clock);
    const drains = new Drains(registry, watchers, cluster, clock);
    const streams = { watchers, drains, presence: new Presence(registry, cluster, clock) };
    const insight = new Insight(this, cluster);
    // With no other node to turn to, a sender that did not wait has still said its last word here.
    const thaw = settings.redis === undefined && settings.peers.length === 0 ? undefined : new Thaw(clock);
    const app = createApp(this, this.#access, this.#readiness, thaw, this.#certificates?.options ?? null);
    this.#streams = streams;
    this.#insight = insight;
    this.#app = app;
    const metrics = registryTelemetry(app, this, insight, () => ({
      probes: this.#checks?.outcomes,
      dnsReplies: this.#dns?.replies,
    }));
    eurekaApi(app, this);
    nativeApi(app, this, streams, insight);
    offerShortcut(app, plainHeartbeat(this), { clock, thaw, onAnswered: metrics.countSuccess });
    return app;
  }
}
