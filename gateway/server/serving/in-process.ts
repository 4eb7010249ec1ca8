import { isDeepStrictEqual } from 'node:util';
import { CallPath } from '../../../client/call/call-path.js';
import { Discovery } from '../../../client/discovery/discovery.js';
import { sendReports } from '../../../client/telemetry/report-sender.js';
import { SettingsError } from '../../../core/errors.js';
import { usableInstances } from '../../../core/instance.js';
import { type Listening, listen } from '../../../core/listener/listen.js';
import { Certificates } from '../../../core/listener/tls.js';
import { connectionSettings } from '../../../core/settings/schema/discovery.js';
import { Edge } from '../../edge/index.js';
import { fixedServices, Router } from '../../edge/router.js';
import { dashboardUrl } from '../../explain/admin-address.js';
import { type Inspector, inspector } from '../../explain/inspector.js';
import { Peers } from '../../http/peer.js';
import { Listener } from '../../proxy/listener/listener.js';
import { localCaller } from '../../proxy/local.js';
import type { RuleFor } from '../../reload/balancing-rules.js';
import type { Version } from '../../reload/version.js';
import { missingFilters } from '../../routing/required-filters.js';
import { type GatewayTelemetry, gatewayTelemetry } from '../../telemetry/index.js';
import type { Gather } from '../../telemetry/reports.js';
import { type CodeInUse, RunningCode } from './running-code.js';
import type { Serving, ServingParts } from './serving.js';

/** What lasts as long as the process serves, through every reload. */
interface LastingParts extends ServingParts {
  readonly certificates: Certificates | undefined;
  readonly discovery: Discovery;
  readonly calls: CallPath;
  readonly edge: Edge;
  readonly code: RunningCode;
  readonly listener: Listener;
  readonly telemetry: GatewayTelemetry;
  readonly reports: { close(): Promise<void> } | undefined;
}

/** Serves requests in this process: the whole gateway, or one of its workers. */
export class InProcess implements Serving {
  readonly inspect: Inspector;
  readonly #parts: LastingParts;
  readonly #first: Version;
  #router: Router;
  #closed = false;
  #prepared: { router: Router; commit(): void } | undefined;

  private constructor(first: Version, parts: LastingParts) {
    const { settings, files } = first;
    const { discovery, edge } = parts;
    this.#parts = parts;
    this.#first = first;
    edge.useFiles(settings.gateway, files);
    // It stands in only until the first settings are applied, so building its routes would be wasted.
    this.#router = new Router({ ...settings, gateway: { ...settings.gateway, routes: [] } }, edge, [], []);
    this.inspect = inspector(
      () => this.#router,
      () => (settings.registry.discover ? discovery.state() : null),
    );
    discovery.onChange((service) => this.#onServiceChange(service));
  }

  static async open(first: Version, parts: ServingParts): Promise<InProcess> {
    const { settings, files } = first;
    const { logger, clock, random, limiter } = parts;
    const { gateway, services, tracing, instance } = settings;
    const code = new RunningCode(clock);
    const ruleFor: RuleFor = (service) => parts.ruleFor?.(service) ?? code.current?.ruleFor?.(service);
    const certificates = gateway.tls && (await Certificates.load(gateway.tls, logger, files));
    const discovery = new Discovery(connectionSettings(settings.registry), { logger, clock, random });
    const calls = new CallPath({
      discovery,
      services,
      zone: instance.zone,
      ruleFor,
      headerBytes: gateway.limits.headerSize,
      logger,
      clock,
      random,
    });
    const edge = new Edge({ logger, clock, random, limiter });
    const awaitsList = (): boolean => settings.registry.discover && discovery.state().ageMs === null;
    const listener = new Listener(gateway, certificates?.options, { clock, logger, awaitsList });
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
    const name = (): string => parts.speaksFor ?? instance.service ?? 'gateway';
    const page = dashboardUrl(gateway);
    const reports = sendReports({
      registry: connectionSettings(settings.registry),
      calls,
      discovery,
      name,
      page,
      logger,
      clock,
    });
    return new InProcess(first, {
      ...parts,
      reports,
      code,
      certificates,
      discovery,
      calls,
      edge,
      listener,
      telemetry,
    });
  }

  /** Waits a moment for the registry first, so that the first requests find their routes. */
  async listen(): Promise<Listening> {
    const { discovery, calls, certificates, local, clock } = this.#parts;
    const { host, port } = this.#router.settings.gateway;
    const { app } = this.#parts.listener;
    await this.apply(this.#first);
    await local?.(app, {
      instances: (service) => usableInstances(calls.instances(service.toLowerCase()) ?? []),
    });
    await discovery.wantAll();
    certificates?.follow(app.server, clock);
    return listen(app, 'gateway', { host, port, secure: certificates !== undefined });
  }

  readonly gather: Gather = async (topic) => [{ worker: 0, value: this.#parts.telemetry.report(topic) }];

  async apply(version: Version): Promise<readonly string[]> {
    const { problems } = await this.prepare(version);
    this.commit();
    return problems;
  }

  /** Does all that a new version needs short of using it, so that workers can agree before any moves. */
  async prepare(version: Version): Promise<CodeInUse> {
    const { certificates, calls, discovery, edge, listener, telemetry, code, clock, logger } = this.#parts;
    const { random } = this.#parts;
    const { settings, files } = version;
    const { gateway, services } = settings;
    const loaded = await code.load(version);
    const peers = new Peers(gateway.trustedProxies, logger);
    const presentCertificates = gateway.tls && (await certificates?.prepare(gateway.tls, files));
    edge.useFiles(gateway, files);
    const filters = [...(this.#parts.filters ?? []), ...loaded.filters];
    const missing = missingFilters(settings.gateway, filters);
    if (missing.length > 0) throw new SettingsError(missing.map(({ message }) => message).join('\n'));
    const router = new Router(settings, edge, filters, discovery.services());
    const commit = (): void => {
      // Of these steps only the first can throw, and then it does in every worker.
      const hasNewRules = code.current !== undefined && code.current.ruleFor !== loaded.ruleFor;
      if (hasNewRules || !isDeepStrictEqual(services, this.#router.settings.services))
        calls.configure(services);
      presentCertificates?.();
      code.use(version, loaded);
      edge.configure(gateway);
      telemetry.configure(gateway);
      const lasting = { upstreams: calls, local: localCaller(listener.app), observer: telemetry, listener };
      this.#router = router;
      listener.use({ gateway, services, table: router.table, peers, ...lasting, clock, random, logger });
    };
    this.#prepared = { router, commit };
    return { sources: loaded.sources, problems: loaded.problems };
  }

  commit(): void {
    const prepared = this.#prepared;
    this.#prepared = undefined;
    if (!this.#closed) prepared?.commit();
  }

  turnUnready(): void {
    this.#parts.listener.turnUnready();
  }

  async close(): Promise<void> {
    const { certificates, discovery, calls, edge, telemetry, reports } = this.#parts;
    await this.#parts.listener.close(this.#router.settings.gateway.shutdown.timeout);
    this.#closed = true;
    certificates?.close();
    edge.close();
    await Promise.all([calls.close(), discovery.close(), telemetry.close(), reports?.close()]);
  }

  #onServiceChange(service: string): void {
    for (const { table, settings } of [this.#router, this.#prepared?.router ?? []].flat()) {
      if (this.#parts.discovery.instances(service) !== undefined) table.automatic.add(service);
      else if (!fixedServices(settings).includes(service)) table.automatic.remove(service);
    }
  }
}
