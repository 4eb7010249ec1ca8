import type { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import { Chain } from '../../core/chain.js';
import { type Cancel, type Clock, type Random, systemClock } from '../../core/clock.js';
import { backgroundClock } from '../../core/connection/background.js';
import type { Resolve } from '../../core/host-names.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import {
  isServer,
  type ServiceSettings,
  type ServicesSettings,
  serviceWarnings,
  settingsFor,
} from '../../core/settings/schema/services.js';
import { fixedInstances } from '../balancing/fixed-servers.js';
import type { Rule } from '../balancing/rules.js';
import { ServerNames } from '../balancing/server-names.js';
import { type Listed, Lookup } from '../discovery/lookup.js';
import { Dialers } from '../transport/dialer.js';
import {
  BadRequestError,
  ClientClosedError,
  NoInstanceError,
  UnknownServiceError,
} from '../transport/errors.js';
import type { CallControl, CallHandler, CallRequest } from '../transport/request.js';
import { Callee } from './callee.js';
import { type CallSurroundings, GuardedCall } from './guarded-call.js';
import { Reporter } from './reporter.js';
import type { CallEvents, CallListener, ServiceStats } from './reports.js';
import { SharedGets } from './shared-gets.js';

/** Fixed origins whose pools and breakers are kept. Beyond that, the least recently used start afresh. */
const MOST_ORIGINS = 4096;

type Addressee = Pick<CallRequest, 'service' | 'origin'>;

interface CallPathOptions {
  /** Without it, only `servers` lists and fixed origins can be called. */
  readonly discovery?: Listed | undefined;
  readonly services: ServicesSettings;
  /** The caller's own zone. */
  readonly zone?: string | undefined;
  /** The user's own rule for a service, if it has one. */
  readonly ruleFor?: ((service: string) => Rule | undefined) | undefined;
  /** The most for a response's headers, where that is more than Node's own limit. */
  readonly headerBytes?: number | undefined;
  readonly logger: Logger;
  readonly clock?: Clock | undefined;
  readonly random?: Random | undefined;
  readonly resolve?: Resolve | undefined;
}

/**
 * The way every call goes: deadline → breaker → bulkhead (GuardedCall) → retries (Attempts) → an instance
 * (Balancer) → a pooled connection (Attempt). A service costs nothing until it is called.
 */
export class CallPath {
  readonly events: EventEmitter<CallEvents>;
  readonly lookup: Lookup | undefined;
  readonly #options: CallPathOptions;
  readonly #clock: Clock;
  readonly #surroundings: CallSurroundings;
  readonly #reporter: Reporter;
  readonly #sharedGets: SharedGets;
  readonly #names: ServerNames;
  readonly #subscriptions: (Cancel | undefined)[];
  readonly #byService = new Map<string, Callee>();
  #byOrigin: LRUCache<string, Callee> | undefined;
  #services: ServicesSettings;
  #dialers: Dialers;
  #closed = false;

  constructor(options: CallPathOptions) {
    const { discovery, services, logger, clock = systemClock } = options;
    this.#options = options;
    this.#clock = clock;
    this.#surroundings = { clock, restingClock: options.clock ?? backgroundClock, open: new Chain() };
    this.#services = services;
    this.#dialers = new Dialers(services, options.headerBytes);
    this.#reporter = new Reporter(logger);
    this.events = this.#reporter.events;
    this.#sharedGets = new SharedGets((request, handler) => this.#send(request, handler), clock);
    this.#names = new ServerNames({
      clock: this.#surroundings.restingClock,
      logger,
      resolve: options.resolve,
      onChange: () => this.#followNames(),
    });
    this.lookup = discovery && new Lookup(discovery, () => this.#services);
    this.#subscriptions = [
      this.lookup?.onChange((service) =>
        this.#byService.get(service)?.setInstances(this.#targets(service) ?? []),
      ),
      this.lookup?.beforeAcknowledge((service, id) => this.#byService.get(service)?.balancer.released(id)),
    ];
    for (const warning of serviceWarnings(services)) logger.warn(warning);
  }

  call(request: CallRequest, handler: CallHandler): CallControl {
    const settings = this.#settings(request);
    const shared = settings.shareGets && SharedGets.accepts(request);
    return shared ? this.#sharedGets.call(request, handler) : this.#send(request, handler, settings);
  }

  /** A service's fixed `servers`, or else what the registry lists. Undefined if it is not known. */
  instances(service: string): readonly Instance[] | undefined {
    const servers = this.#servers(service);
    return servers.length > 0 ? servers : this.lookup?.instances(service);
  }

  /** Swaps the settings, keeping connections, breakers and counts. If it throws, nothing has changed. */
  configure(services: ServicesSettings): void {
    this.#dialers = new Dialers(services, this.#options.headerBytes, this.#dialers);
    this.#services = services;
    this.#names.keepOnly([...this.#byService.keys()].flatMap((service) => this.#servers(service)));
    for (const callee of this.#callees()) {
      const { service, origin } = callee;
      const instances = origin === undefined ? this.#targets(service) : fixedInstances(service, [origin]);
      callee.configure(this.#settings(callee), this.#dialers.for(this.#entry(callee)), instances ?? []);
    }
    for (const warning of serviceWarnings(services)) this.#options.logger.warn(warning);
  }

  onCall(listener: CallListener): Cancel {
    return this.#reporter.onCall(listener);
  }

  stats(): ServiceStats[] {
    return this.#callees().map((callee) => callee.stats());
  }

  /**
   * Refuses new calls, and resolves when each request on its way has been answered or has failed. A body
   * that is still streaming goes on, and its connection closes after it.
   */
  async close(): Promise<void> {
    this.#closed = true;
    this.#names.keepOnly([]);
    for (const cancel of this.#subscriptions) cancel?.();
    await Promise.all(this.#callees().map((callee) => callee.close()));
  }

  /** Closes, and ends every call under way, bodies included. */
  destroy(reason?: Error): Promise<void> {
    const closed = this.close();
    // The newest first, or each place that came free would send a queued call.
    for (const call of [...this.#surroundings.open].reverse()) {
      call.abort(reason ?? new ClientClosedError(call.service));
    }
    return closed;
  }

  /** A fixed origin may have settings under its own URL, and otherwise has those of its name. */
  #entry({ service, origin }: Addressee): string {
    return origin !== undefined && Object.hasOwn(this.#services, origin) ? origin : service;
  }

  #settings(addressee: Addressee): ServiceSettings {
    return settingsFor(this.#services, this.#entry(addressee));
  }

  #servers(service: string): Instance[] {
    return fixedInstances(service, settingsFor(this.#services, service).servers);
  }

  /** Like `instances`, with each address of a named server as an instance of its own. */
  #targets(service: string): readonly Instance[] | undefined {
    const servers = this.#servers(service);
    return servers.length > 0 ? this.#names.expand(servers) : this.lookup?.instances(service);
  }

  #followNames(): void {
    for (const [service, callee] of this.#byService) {
      const servers = this.#servers(service);
      if (servers.length > 0) callee.setInstances(this.#names.expand(servers));
    }
  }

  #callees(): Callee[] {
    return [...this.#byService.values(), ...(this.#byOrigin?.values() ?? [])];
  }

  #send(request: CallRequest, handler: CallHandler, settings = this.#settings(request)): CallControl {
    const { service, origin } = request;
    const call = new GuardedCall(request, handler, settings, this.#surroundings);
    if (this.#closed) call.abort(new ClientClosedError(service));
    else if (origin !== undefined) this.#sendToOrigin(call, service, origin);
    else {
      const callee = this.#byService.get(service);
      if (callee === undefined) this.#sendFirst(call, service);
      else call.begin(callee);
    }
    return call;
  }

  #sendFirst(call: GuardedCall, service: string): void {
    const lookups = this.#names.awaited(this.#servers(service));
    const callee = lookups === undefined ? this.#serviceCallee(service) : undefined;
    if (callee === undefined) void this.#sendOnceKnown(call, service, lookups);
    else call.begin(callee);
  }

  async #sendOnceKnown(
    call: GuardedCall,
    service: string,
    lookups: Promise<unknown> | undefined,
  ): Promise<void> {
    const { discovery } = this.#options;
    await (lookups ?? this.lookup?.want(service));
    if (call.ended) return;
    const callee = this.#closed ? undefined : this.#serviceCallee(service);
    if (callee !== undefined) call.begin(callee, this.#clock.nowMs());
    else if (this.#closed) call.abort(new ClientClosedError(service));
    else if (discovery?.state().problem)
      call.abort(new NoInstanceError(service, 'the registry is unreachable'));
    else call.abort(new UnknownServiceError(service));
  }

  #serviceCallee(service: string): Callee | undefined {
    const known = this.#byService.get(service);
    if (known !== undefined) return known;
    const instances = this.#targets(service);
    if (instances === undefined) return undefined;
    const callee = this.#createCallee(service, undefined, () => this.#byService.delete(service));
    if (instances.length > 0) callee.setInstances(instances);
    this.#byService.set(service, callee);
    return callee;
  }

  #sendToOrigin(call: GuardedCall, service: string, origin: string): void {
    this.#byOrigin ??= new LRUCache({ max: MOST_ORIGINS, dispose: (callee) => void callee.close() });
    const key = `${service} ${origin}`;
    let callee = this.#byOrigin.get(key);
    if (callee === undefined) {
      if (!isServer(origin)) {
        call.abort(new BadRequestError(service, 'its origin is not an http(s) URL'));
        return;
      }
      callee = this.#createCallee(service, origin, () => {});
      callee.setInstances(fixedInstances(service, [origin]));
      this.#byOrigin.set(key, callee);
    }
    call.begin(callee);
  }

  #createCallee(service: string, origin: string | undefined, onUnused: () => void): Callee {
    const { zone, ruleFor, random = Math.random } = this.#options;
    return new Callee({
      service,
      origin,
      settings: this.#settings({ service, origin }),
      dialer: this.#dialers.for(this.#entry({ service, origin })),
      zone,
      rule: () => ruleFor?.(service),
      clock: this.#clock,
      random,
      reporter: this.#reporter,
      onUnused,
      onAddressLost: (host) => this.#names.doubt(host),
    });
  }
}
