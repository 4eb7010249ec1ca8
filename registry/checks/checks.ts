import { isDeepStrictEqual } from 'node:util';
import { type Check, checkName } from '../../core/check.js';
import { type Cancel, every, type Random } from '../../core/clock.js';
import { shortReason } from '../../core/insight.js';
import type { ChecksState } from '../../core/protocol.js';
import { toCheck } from '../../core/settings/schema/check.js';
import type { RegistryContext } from '../http/context.js';
import { isRemoval, type LeaseChange } from '../table/change-log.js';
import type { Cluster } from '../table/cluster.js';
import { isAtSameAddress, isEurekaClient, keyOf, type Lease } from '../table/lease.js';
import { Doubt } from './doubt.js';
import type { ProbeResult, StartProbe } from './probe.js';
import { Probers } from './probers.js';
import { isAnswer, ProbeTarget, type TargetSurroundings } from './target.js';
import { Turns } from './turns.js';

const TICK_MS = 250;

export type ChecksContext = Pick<RegistryContext, 'registry' | 'settings' | 'clock' | 'logger'>;

/**
 * Probes this node's share of the instances. An answer counts as a heartbeat, and a verdict is written into
 * the record, so that the stores, the other nodes and older releases need to know nothing of probes.
 */
export class Checks {
  readonly #context: ChecksContext;
  readonly #probers: Probers;
  readonly #doubt: Doubt;
  readonly #surroundings: TargetSurroundings;
  readonly #eurekaCheck: Check | undefined;
  readonly #targets = new Map<string, ProbeTarget>();
  readonly #outcomes = { passed: 0, unhealthy: 0, refused: 0, silent: 0, unsent: 0 };
  #subscriptions: Cancel[] = [];
  #self = '';
  #knewProbers = false;

  constructor(context: ChecksContext, cluster: Cluster, probe: StartProbe, random: Random = Math.random) {
    const { settings, clock, logger } = context;
    this.#context = context;
    this.#probers = new Probers(cluster, clock);
    this.#doubt = new Doubt(settings.selfPreservation, clock, logger);
    this.#eurekaCheck = settings.checkEureka?.enabled ? toCheck(settings.checkEureka) : undefined;
    const turns = new Turns(settings.checks, clock);
    this.#surroundings = { clock, random, turns, probe, onResult: this.#learn.bind(this) };
  }

  get state(): ChecksState {
    return {
      probed: this.#targets.size,
      waiting: this.#surroundings.turns.waiting,
      doubt: this.#doubt.reason,
    };
  }

  /** How many probes have ended in each way. */
  get outcomes(): Readonly<Record<ProbeResult['outcome'], number>> {
    return this.#outcomes;
  }

  /** `self` is this node's name in its cluster. */
  start(self: string): void {
    const { registry, clock } = this.#context;
    this.#self = self;
    this.#subscriptions = [
      registry.log.subscribe((change) => this.#follow(change)),
      every(clock, TICK_MS, () => this.#tick()),
    ];
    this.#share(true);
  }

  close(): void {
    for (const cancel of this.#subscriptions) cancel();
    this.#surroundings.turns.close();
    for (const key of this.#targets.keys()) this.#drop(key);
  }

  #tick(): void {
    // While another node can judge, there is no hurry to believe this one.
    if (!this.#probers.hasConfidentOther) for (const target of this.#doubt.expire()) this.#judge(target);
    this.#share(false);
    if (this.#surroundings.turns.waiting > 0 || this.#doubt.reason !== null) this.#keepUnprobed();
  }

  /** Takes up and lets go of instances, if the nodes that probe have changed. */
  #share(isFirst: boolean): void {
    const { registry, settings } = this.#context;
    const offer = { eureka: this.#eurekaCheck !== undefined, doubts: this.#doubt.reason !== null };
    const hasChanged = this.#probers.refresh(this.#self, settings.checks.enabled ? offer : undefined);
    const { areKnown } = this.#probers;
    if (!isFirst && !hasChanged && areKnown === this.#knewProbers) return;
    this.#knewProbers = areKnown;
    for (const lease of [...registry.leases()]) {
      this.#assign(lease, { isNew: false, wasAnswering: isFirst || lease.beating });
      this.#dropOrphanedVerdict(lease);
    }
  }

  #follow({ kind, lease, before }: LeaseChange): void {
    if (this.#targets.size === 0 && this.#checkOf(lease) === undefined) return;
    const key = keyOf(lease.instance);
    if (isRemoval(kind)) return void this.#drop(key);
    const known = this.#targets.get(key);
    this.#assign(lease, { isNew: true, wasAnswering: false });
    if (known === undefined || known !== this.#targets.get(key)) return;
    if (kind === 'registered') known.hurry();
    if (lease.checkFailure === undefined) return;
    if (!this.#isJudge(lease)) this.#doubt.forget(known);
    // What an older node is shown depends on the override. A reader of the log must not write to the table.
    else if (lease.override !== before?.override) queueMicrotask(() => this.#restate(known));
  }

  #checkOf(lease: Lease): Check | undefined {
    if (!isEurekaClient(lease)) return lease.check;
    const { eureka } = lease.instance;
    return eureka?.port.enabled || eureka?.securePort.enabled ? this.#eurekaCheck : undefined;
  }

  #isJudge(lease: Lease): boolean {
    return this.#probers.of(keyOf(lease.instance), isEurekaClient(lease)) === 'self';
  }

  #assign(lease: Lease, { isNew, wasAnswering }: { isNew: boolean; wasAnswering: boolean }): void {
    const key = keyOf(lease.instance);
    const check = this.#checkOf(lease);
    const known = this.#targets.get(key);
    const isJudge = check !== undefined && this.#isJudge(lease);
    if (known !== undefined) {
      const isSame = isAtSameAddress(known.instance, lease.instance) && isDeepStrictEqual(known.check, check);
      // A node that has given way goes on probing, to learn when its network is back.
      if (isSame && (isJudge || this.#doubt.concerns(known))) return;
      this.#drop(key);
    }
    if (!isJudge) return;
    const target = new ProbeTarget(
      lease.instance,
      check,
      isNew ? 0 : this.#spreadMs(lease, check),
      this.#surroundings,
    );
    this.#targets.set(key, target);
    if (wasAnswering && lease.checkFailure === undefined && !isEurekaClient(lease))
      this.#doubt.expectAnswers(target);
  }

  /** A moment for the first probe of one that is taken over, well within what is left of its lease. */
  #spreadMs({ renewedAt, durationMs }: Lease, { intervalMs }: Check): number {
    const leftMs = renewedAt + durationMs - this.#context.clock.wallMs();
    return this.#surroundings.random() * Math.max(0, Math.min(intervalMs, leftMs / 2));
  }

  #drop(key: string): void {
    const target = this.#targets.get(key);
    if (target === undefined) return;
    this.#targets.delete(key);
    this.#doubt.forget(target);
    target.stop();
  }

  /** With probes turned off, nothing else would ever end a failure. */
  #dropOrphanedVerdict(lease: Lease): void {
    if (lease.checkFailure === undefined || !this.#probers.areKnown) return;
    if (this.#probers.of(keyOf(lease.instance), isEurekaClient(lease)) === 'nobody')
      this.#context.registry.setCheckFailure(lease, undefined);
  }

  /** The record of an instance that this node is the one to judge. */
  #leaseOf({ instance }: ProbeTarget): Lease | undefined {
    const lease = this.#context.registry.get(instance.service, instance.id);
    return lease !== undefined && this.#isJudge(lease) ? lease : undefined;
  }

  #learn(target: ProbeTarget, result: ProbeResult): void {
    this.#outcomes[result.outcome]++;
    if (result.outcome === 'unsent' || isAnswer(result)) this.#renew(target);
    if (result.outcome === 'unsent') return;
    if (!isAnswer(result)) this.#doubt.unanswered(target);
    else for (const other of this.#doubt.answered(target)) this.#judge(other);
    this.#judge(target);
  }

  /** Eureka's clients keep their own leases: the next process on a port must not keep its predecessor listed. */
  #renew(target: ProbeTarget): void {
    const lease = this.#leaseOf(target);
    if (lease?.check !== undefined) this.#context.registry.renew(lease.instance.service, lease.instance.id);
  }

  /** A lease must not end because this node is behind with its probes, or cannot reach anybody. */
  #keepUnprobed(): void {
    const { registry, clock } = this.#context;
    for (const target of this.#targets.values()) {
      const isBehind = target.dueSinceMs !== undefined && target.failures < target.check.failures;
      if (!isBehind && !this.#doubt.concerns(target)) continue;
      const lease = registry.get(target.instance.service, target.instance.id);
      const usedMs = clock.wallMs() - (lease?.renewedAt ?? 0) + TICK_MS;
      if (lease !== undefined && usedMs > lease.durationMs / 2) this.#renew(target);
    }
  }

  /** Brings the record in line with the latest probes, whatever has rewritten it since. */
  #judge(target: ProbeTarget): void {
    const lease = this.#leaseOf(target);
    const { last, failures, repeats, check } = target;
    if (lease === undefined || last === undefined) return;
    if (last.outcome === 'passed') return void this.#record(lease, undefined);
    // A client that the registry has never reached may be behind NAT, or go by a name that only its callers know.
    if (isEurekaClient(lease) && last.outcome === 'silent' && !target.hasAnswered) return;
    if ((lease.checkFailure === undefined ? failures : repeats) < check.failures) return;
    if (!isAnswer(last)) {
      if (!this.#doubt.blames(target)) return;
      this.#doubt.forget(target);
    }
    this.#record(lease, shortReason(`its check failed: ${last.reason} (${checkName(check)})`));
  }

  #record(lease: Lease, failure: string | undefined): void {
    if (lease.checkFailure !== failure) this.#context.registry.setCheckFailure(lease, failure);
  }

  #restate(target: ProbeTarget): void {
    const lease = this.#leaseOf(target);
    if (lease !== undefined) this.#context.registry.setCheckFailure(lease, lease.checkFailure);
  }
}
