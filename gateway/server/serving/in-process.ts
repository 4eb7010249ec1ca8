import { CallPath } from '../../../client/call/call-path.js';
import { Discovery } from '../../../client/discovery/discovery.js';
import type { Cancel } from '../../../core/clock.js';
import { messageOf } from '../../../core/errors.js';
import { usableInstances } from '../../../core/instance.js';
import { type Listening, listen } from '../../../core/listener/listen.js';
import { Certificates } from '../../../core/listener/tls.js';
import { connectionSettings } from '../../../core/settings/schema/discovery.js';
import type { Settings } from '../../../core/settings/schema/index.js';
import { Edge } from '../../edge/index.js';
import { fixedServices, Router } from '../../edge/router.js';
import { type Inspector, inspector } from '../../explain/inspector.js';
import { Peers } from '../../http/peer.js';
import { Listener } from '../../proxy/listener/listener.js';
import { localCaller } from '../../proxy/local.js';
import { loadRules, type RuleFor } from '../../reload/balancing-rules.js';
import { watchForChange } from '../../reload/file-watch.js';
import { FilterFolder } from '../../reload/filter-folder.js';
import { ChangeQueue } from '../../reload/queue.js';
import { type GatewayTelemetry, gatewayTelemetry } from '../../telemetry/index.js';
import type { Gather } from '../../telemetry/reports.js';
import type { Serving, ServingParts } from './serving.js';

/** What lasts as long as the process serves, through every reload. */
interface LastingParts extends ServingParts {
  readonly certificates: Certificates | undefined;
  readonly discovery: Discovery;
  readonly calls: CallPath;
  readonly edge: Edge;
  readonly listener: Listener;
  readonly telemetry: GatewayTelemetry;
}

/** Serves requests in this process: the whole gateway, or one of its workers. */
export class InProcess implements Serving {
  readonly inspect: Inspector;
  readonly #parts: LastingParts;
  readonly #changes = new ChangeQueue();
  #router: Router;
  #folder: FilterFolder | undefined;
  #stopWatching: Cancel | undefined;

  private constructor(settings: Settings, parts: LastingParts) {
    const { discovery, edge } = parts;
    this.#parts = parts;
    this.#router = new Router(settings, edge, [], []);
    this.inspect = inspector(
      () => this.#router,
      () => (settings.registry.discover ? discovery.state() : null),
    );
    discovery.onChange((service) => this.#onServiceChange(service));
  }

  static async open(settings: Settings, parts: ServingParts): Promise<InProcess> {
    const { logger, clock, random, limiter } = parts;
    const { gateway, services, tracing, instance } = settings;
    const rulesOfFile = gateway.rules === undefined ? undefined : await loadRules(gateway.rules, clock);
    const ruleFor: RuleFor = (service) => parts.ruleFor?.(service) ?? rulesOfFile?.(service);
    const certificates = gateway.tls && (await Certificates.load(gateway.tls, logger));
    const discovery = new Discovery(connectionSettings(settings.registry), { logger, clock, random });
    const calls = new CallPath({ discovery, services, zone: instance.zone, ruleFor, logger, clock, random });
    const edge = new Edge({ logger, clock, random, limiter });
    const listener = new Listener(gateway, certificates?.options, parts);
    const telemetry = await gatewayTelemetry({
      gateway,
      tracing,
      serviceName: instance.service,
      calls,
      discovery: settings.registry.discover ? discovery : undefined,
      edgeStats: () => edge.stats(),
      listenerStats: () => listener.stats(),
      logger,
      clock,
    });
    return new InProcess(settings, { ...parts, certificates, discovery, calls, edge, listener, telemetry });
  }

  /** Waits a moment for the registry first, so that the first requests find their routes. */
  async listen(): Promise<Listening> {
    const { discovery, calls, certificates, local, clock } = this.#parts;
    const { host, port } = this.#router.settings.gateway;
    const { app } = this.#parts.listener;
    await this.apply();
    await local?.(app, {
      instances: (service) => usableInstances(calls.instances(service.toLowerCase()) ?? []),
    });
    await discovery.wantAll();
    certificates?.follow(app.server, clock);
    return listen(app, 'gateway', { host, port, secure: certificates !== undefined });
  }

  readonly gather: Gather = async (topic) => [{ worker: 0, value: this.#parts.telemetry.report(topic) }];

  /** Without new settings, it takes up changes in the filters folder. */
  apply(next?: Settings): Promise<void> {
    return this.#changes.run(async () => {
      const settings = next ?? this.#router.settings;
      const { certificates, calls, discovery, edge, telemetry, filters = [], clock, logger } = this.#parts;
      const { gateway, services } = settings;
      const folder = await this.#folderAt(gateway.filters);
      const peers = new Peers(gateway.trustedProxies);
      if (gateway.tls) await certificates?.configure(gateway.tls);
      // Nothing is awaited from here on, so no request and no change of services sees half of it.
      const router = new Router(
        settings,
        edge,
        [...filters, ...(folder?.filters ?? [])],
        discovery.services(),
      );
      if (services !== this.#router.settings.services) calls.configure(services);
      edge.configure(gateway);
      telemetry.configure(gateway);
      const { listener } = this.#parts;
      const lasting = { upstreams: calls, local: localCaller(listener.app), observer: telemetry, listener };
      this.#router = router;
      listener.use({ gateway, services, table: router.table, peers, ...lasting, clock, logger });
      this.#watch(folder);
    });
  }

  async close(): Promise<void> {
    const { certificates, discovery, calls, edge, telemetry } = this.#parts;
    await this.#parts.listener.close(this.#router.settings.gateway.shutdown.timeout);
    await this.#changes.idle();
    this.#stopWatching?.();
    certificates?.close();
    edge.close();
    await Promise.all([calls.close(), discovery.close(), telemetry.close()]);
  }

  #onServiceChange(service: string): void {
    const { table, settings } = this.#router;
    if (this.#parts.discovery.instances(service) !== undefined) table.automatic.add(service);
    else if (!fixedServices(settings).includes(service)) table.automatic.remove(service);
  }

  async #folderAt(path: string | undefined): Promise<FilterFolder | undefined> {
    if (path === undefined) return undefined;
    if (path !== this.#folder?.path) return FilterFolder.open(path, this.#parts.clock);
    await this.#folder.refresh(this.#parts.logger);
    return this.#folder;
  }

  #watch(folder: FilterFolder | undefined): void {
    const { clock, logger } = this.#parts;
    const onChange = (): void => {
      this.apply().then(
        () => logger.info('Filters reloaded'),
        (error: unknown) => logger.error(`Keeping the current filters. ${messageOf(error)}`),
      );
    };
    this.#stopWatching?.();
    this.#folder = folder;
    this.#stopWatching = folder && watchForChange(clock, folder.print, () => folder.look(), onChange);
  }
}
