import { createHash } from 'node:crypto';
import { type Cancel, every } from '../../core/clock.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import { toCheck } from '../../core/settings/schema/check.js';
import type { DeclaredServices } from '../../core/settings/schema/registry.js';
import { hostPort } from '../../core/text.js';
import type { Cluster } from '../table/cluster.js';
import { keyOf, type LeaseRequest, splitKey } from '../table/lease.js';
import { checkInstance, type Limits } from '../table/limits.js';
import type { ChecksContext } from './checks.js';

const TICK_MS = 500;
/** Time for the other nodes to say what they declare. */
const HEARING_MS = 2_000;
/** An older node and a Eureka peer go by the lease. Eureka counts its milliseconds in 31 bits: 24 days. */
const LEASE = { durationMs: 21 * 86_400_000, renewalIntervalMs: 30_000 };

/** By key. Throws a SettingsError for a declaration that the table would refuse. */
export function declaredRequests(services: DeclaredServices, limits: Limits): Map<string, LeaseRequest> {
  const requests = new Map<string, LeaseRequest>();
  for (const [name, declarations] of Object.entries(services)) {
    for (const declaration of declarations) {
      const { host, port, id = hostPort(host, port), zone = null, check, ...rest } = declaration;
      const service = name.toLowerCase();
      const instance = { id, service, host, port, zone, ...rest, status: 'UP', suspect: false } as const;
      try {
        checkInstance(instance, limits);
        if (requests.has(keyOf(instance))) throw new Error(`${id} is declared twice.`);
      } catch (error) {
        throw new SettingsError(`registry.services.${name}: ${messageOf(error)}`, { cause: error });
      }
      const version = createHash('sha256').update(JSON.stringify(declaration)).digest('hex').slice(0, 16);
      const request = {
        instance,
        ...LEASE,
        version,
        check: check && toCheck(check),
        declared: true,
      } as const;
      requests.set(keyOf(instance), request);
    }
  }
  return requests;
}

/**
 * Keeps the instances of `registry.services` in the table. The files of a cluster's nodes differ while a
 * change is rolled out, so an instance stays until no node declares it, and the latest change to it holds.
 */
export class Declared {
  readonly #context: ChecksContext;
  readonly #cluster: Cluster;
  /** The keys that each other node declares. */
  readonly #elsewhere = new Map<string, readonly string[]>();
  #requests: Map<string, LeaseRequest>;
  #stop: Cancel | undefined;
  #isTold = false;
  #mayHaveLeftovers = true;
  #informedAtMs = -Infinity;
  #problem: string | undefined;

  constructor(context: ChecksContext, cluster: Cluster) {
    this.#context = context;
    this.#cluster = cluster;
    this.#requests = declaredRequests(context.settings.services, context.settings.limits);
    cluster.listen((notice, node) => {
      if (notice.type === 'joined') this.#isTold = false;
      if (notice.type !== 'declares') return;
      this.#elsewhere.set(node, notice.keys);
      this.#mayHaveLeftovers = true;
    });
  }

  start(): void {
    const { registry, clock } = this.#context;
    if (registry.store.state().kind === 'redis') this.#informedAtMs = clock.nowMs() + HEARING_MS;
    this.#stop = every(clock, TICK_MS, () => this.#tick());
    this.#apply(new Map());
  }

  /** If it throws, nothing has changed. */
  replace(services: DeclaredServices): void {
    const before = this.#requests;
    this.#requests = declaredRequests(services, this.#context.settings.limits);
    this.#isTold = false;
    this.#mayHaveLeftovers = true;
    this.#apply(before);
  }

  close(): void {
    this.#stop?.();
  }

  #apply(before: ReadonlyMap<string, LeaseRequest>): void {
    for (const [key, request] of this.#requests) {
      const lease = this.#context.registry.get(...splitKey(key));
      // An older node lets anybody drain it, until the next registration. For these that is a reload.
      const isDrained = lease?.ownStatus !== 'UP';
      const isNews = request.version !== before.get(key)?.version && request.version !== lease?.version;
      if (isNews || isDrained) this.#register(request);
    }
    this.#tick();
  }

  #tick(): void {
    const { registry, clock } = this.#context;
    if (this.#cluster.isCutOff()) {
      this.#isTold = false;
      this.#informedAtMs = clock.nowMs() + HEARING_MS;
    } else if (!this.#isTold) {
      this.#isTold = true;
      this.#cluster.tell({ type: 'declares', keys: [...this.#requests.keys()] });
    }
    if (this.#mayHaveLeftovers && clock.nowMs() >= this.#informedAtMs) this.#removeLeftovers();
    for (const request of this.#requests.values()) {
      const { service, id } = request.instance;
      const lease = registry.get(service, id);
      // An older node lets anybody replace or remove it.
      if (!lease?.declared) this.#register(request);
      else if (clock.wallMs() - lease.renewedAt >= LEASE.renewalIntervalMs) registry.renew(service, id);
    }
  }

  #removeLeftovers(): void {
    const { registry } = this.#context;
    this.#mayHaveLeftovers = false;
    const present = this.#cluster.others();
    for (const node of this.#elsewhere.keys()) if (!present.includes(node)) this.#elsewhere.delete(node);
    const wanted = new Set([...this.#requests.keys(), ...[...this.#elsewhere.values()].flat()]);
    for (const { instance, declared } of [...registry.leases()]) {
      if (!declared || wanted.has(keyOf(instance))) continue;
      this.#asSettings(() => registry.remove(instance.service, instance.id, 'cancelled', 'client'));
    }
  }

  #register(request: LeaseRequest): void {
    const { registry, logger } = this.#context;
    try {
      this.#asSettings(() => registry.register(request));
    } catch (error) {
      const problem = messageOf(error);
      if (problem !== this.#problem)
        logger.error(`An instance in registry.services waits for room. ${problem}`);
      this.#problem = problem;
    }
  }

  #asSettings(work: () => void): void {
    this.#context.registry.log.actingAs(() => 'the settings', work);
  }
}
