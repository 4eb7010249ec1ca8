import { backoffMs, type Cancel, type Clock, every, pause } from '../../core/clock.js';
import { codeOf, messageOf, WaypostError } from '../../core/errors.js';
import type { StoreState } from '../../core/protocol.js';
import type { RegistryContext } from '../http/context.js';
import { isOpinion } from '../table/change-log.js';
import type { Cluster, Notice, NoticeListener } from '../table/cluster.js';
import { keyOf, splitKey } from '../table/lease.js';
import type { Store } from '../table/store.js';
import { redisAddress } from './address.js';
import { Nodes, REPORT_INTERVAL_MS } from './nodes.js';
import { RedisOutbox } from './outbox.js';
import { type Cell, Replica } from './replica.js';
import { dial, type NodeReport, type RedisDialer, Session } from './session.js';
import { Stamps } from './stamps.js';

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 500;
/** Time for running nodes to reconnect to an emptied Redis and fill it, before a new node trusts it. */
const REFILL_MS = 3 * LONGEST_RETRY_MS;
/** Time for the others to tell a node that is back of the heartbeats that it missed. */
const CATCH_UP_MS = 2 * REPORT_INTERVAL_MS;
const PURGE_INTERVAL_MS = 10_000;
const STOPPING = 'this node is stopping';
const REFUSED_CREDENTIALS = /^(WRONGPASS|NOAUTH|NOPERM)/;

/**
 * Shares the table with other nodes. Each applies its own writes at once, stamps them, and reports them
 * through Redis, which keeps the newest and publishes them in one order. After any break in contact a node
 * merges Redis's whole table with its own, both ways. docs/architecture.md has the reasoning.
 */
export class RedisStore implements Store, Cluster {
  readonly #dialer: RedisDialer;
  readonly #context: RegistryContext;
  readonly #clock: Clock;
  readonly #stamps: Stamps;
  readonly #replica: Replica;
  readonly #nodes: Nodes;
  readonly #outbox: RedisOutbox;
  readonly #listeners: NoticeListener[] = [];
  readonly #stopping = new AbortController();
  readonly #becomeReady: Cancel;
  #session: Session | undefined;
  #running: Promise<void> | undefined;
  #stopStamping: Cancel | undefined;
  #isReady = false;
  #owesLastWords = false;
  #caughtUpAtMs = -Infinity;
  /** While out of step: the last moment at which this node is known to have heard the others. */
  #lostAtMs: number;
  /** When another node last said that it had more to send. */
  #refillSeenAtMs = -Infinity;
  #problem: string | null = 'Redis has not been reached yet.';

  static async create(url: string, context: RegistryContext): Promise<RedisStore> {
    return new RedisStore(dial(await redisAddress(url, context.settings)), context);
  }

  constructor(dialer: RedisDialer, context: RegistryContext) {
    const { registry, settings, clock, logger } = context;
    this.#dialer = dialer;
    this.#lostAtMs = clock.nowMs();
    this.#context = context;
    this.#clock = clock;
    this.#stamps = new Stamps(clock);
    this.#replica = new Replica(registry, this.#stamps, logger);
    this.#nodes = new Nodes(settings.nodeTimeout, clock);
    this.#outbox = new RedisOutbox(this.#replica, registry);
    this.listen((notice) => this.#shareWhoBeats(notice));
    this.#becomeReady = context.holdReadiness('the list in Redis');
  }

  /** Resolves when the node is ready or its first attempt has failed. It keeps trying either way. */
  async join(name: string): Promise<void> {
    this.#nodes.self = name;
    const fault = await new Promise<string | undefined>((settled) => {
      this.#running = this.#run(settled);
    });
    if (fault !== undefined && REFUSED_CREDENTIALS.test(fault)) {
      throw new WaypostError('WAYPOST_REDIS', `Redis refused the credentials in registry.redis: ${fault}`);
    }
  }

  state(): StoreState {
    return { kind: 'redis', problem: this.#problem, nodes: this.#nodes.state() };
  }

  async flush(): Promise<boolean> {
    return this.#problem === null && this.#outbox.sent();
  }

  informedUntilMs(): number {
    const isInformed = this.#problem === null && this.#clock.nowMs() >= this.#caughtUpAtMs;
    return isInformed ? this.#nodes.informedUntilMs() : -Infinity;
  }

  others(): string[] {
    return this.#nodes.others();
  }

  isCutOff(): boolean {
    return this.#problem !== null || this.#nodes.isDeaf;
  }

  tell(notice: Notice): void {
    if (this.#problem === null) this.#outbox.tell(notice);
  }

  listen(listener: NoticeListener): void {
    this.#listeners.push(listener);
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    this.#outbox.wake();
    if (this.#problem !== null) this.#session?.end(STOPPING);
    await this.#running;
    this.#stopStamping?.();
  }

  /** One session after another. `settled` hears of each that gets in step, or fails. */
  async #run(settled: (fault?: string) => void): Promise<void> {
    const { settings, logger } = this.#context;
    const stopping = this.#stopping.signal;
    for (let retry = 0; !stopping.aborted; retry++) {
      const session = new Session(this.#dialer, settings.redisPrefix, this.#receive.bind(this));
      this.#session = session;
      try {
        await this.#synchronise(session);
        retry = 0;
        this.#problem = null;
        logger.info({ node: this.#nodes.self }, 'In step with Redis.');
        settled();
        await this.#keepReporting(session);
        session.end(STOPPING);
      } catch (error) {
        session.end(error);
      }
      this.#fallOutOfStep(session.ended.reason);
      settled(messageOf(session.ended.reason));
      await pause(this.#clock, backoffMs(retry, FIRST_RETRY_MS, LONGEST_RETRY_MS, Math.random), stopping);
    }
  }

  #fallOutOfStep(fault: unknown): void {
    // Anyone can read this in /health, so a system error gives its code there, and its address to the log.
    const cause = codeOf(fault) ?? messageOf(fault);
    const problem = `Out of step with Redis (${cause}). This node serves what it has, and evicts nobody.`;
    if (problem !== this.#problem && !this.#stopping.signal.aborted) {
      this.#context.logger.warn(`Out of step with Redis: ${messageOf(fault)}`);
    }
    if (this.#problem === null) this.#lostAtMs = Math.max(this.#lostAtMs, this.#nodes.echoAtMs);
    this.#problem = problem;
    this.#outbox.fail();
  }

  async #synchronise(session: Session): Promise<void> {
    this.#stamps.setRedisTime(await session.open());
    // Stamps need Redis's time, so whatever registered before the first contact is stamped now.
    this.#stopStamping ??= this.#startStamping();
    // From this first numbered message on, no flush or rollback can go unseen.
    this.#owesLastWords = true;
    await this.#report(session, { rejoined: this.#isReady });
    this.#replica.reconcile(await session.readTable());
    this.#outbox.tell({ type: 'joined', isNew: !this.#isReady });
    const redisNowMs = this.#stamps.redisNowMs();
    const silences = (await session.readNodes()).map(([name, atMs]) => [name, redisNowMs - atMs] as const);
    while (this.#replica.hasUnsent) await this.#report(session);
    if (!this.#isReady) await this.#awaitWholeList(session);
    this.#nodes.rejoin(this.#lostAtMs, silences);
    this.#context.registry.forgiveSince(this.#lostAtMs);
    this.#lostAtMs = this.#clock.nowMs();
    this.#caughtUpAtMs = this.#lostAtMs + CATCH_UP_MS;
  }

  #startStamping(): Cancel {
    const { registry } = this.#context;
    for (const lease of registry.leases()) this.#replica.note({ kind: 'registered', lease });
    const unsubscribe = registry.log.subscribe((change) => {
      if (change.origin === 'store' || isOpinion(change)) return;
      this.#replica.note(change);
      this.#outbox.wake();
    });
    const stopLifting = registry.kept.onLift((key) => this.#replica.noteLift(key));
    const stopPurging = every(this.#clock, PURGE_INTERVAL_MS, () =>
      this.#outbox.forget(this.#replica.purge()),
    );
    return () => {
      unsubscribe();
      stopLifting();
      stopPurging();
    };
  }

  async #awaitWholeList(session: Session): Promise<void> {
    // If the table was lost just before it was read, this report begins it anew.
    await this.#report(session);
    const bornAtMs =
      this.#clock.nowMs() - Math.max(0, this.#stamps.redisNowMs() - (await session.readBirth()));
    while (this.#clock.nowMs() < Math.max(bornAtMs, this.#refillSeenAtMs) + REFILL_MS) {
      await pause(this.#clock, REPORT_INTERVAL_MS, session.ended);
      await this.#report(session);
    }
    this.#context.registry.bornAtMs = bornAtMs;
    this.#isReady = true;
    this.#becomeReady();
  }

  async #keepReporting(session: Session): Promise<void> {
    const wake = (): void => this.#outbox.wake();
    const stopTicking = every(this.#clock, REPORT_INTERVAL_MS, wake);
    session.ended.addEventListener('abort', wake);
    try {
      while (!this.#stopping.signal.aborted || this.#replica.hasUnsent) {
        await this.#report(session);
        await this.#dropLostNodes(session);
        await this.#outbox.due();
      }
      await this.#report(session, { leaving: true });
    } finally {
      stopTicking();
    }
  }

  async #dropLostNodes(session: Session): Promise<void> {
    const nodes = this.#nodes.dropLost();
    if (nodes.length === 0) return;
    this.#context.logger.warn({ nodes }, 'Gave up on silent nodes. Eviction no longer waits for them.');
    await session.forgetNodes(nodes);
  }

  async #report(session: Session, { leaving = false, rejoined = false } = {}): Promise<void> {
    session.ended.throwIfAborted();
    await this.#outbox.send(async ({ cells, ...news }) => {
      const lastWords = this.#owesLastWords ? this.#context.registry.lastWords() : undefined;
      this.#owesLastWords = false;
      const report = { node: this.#nodes.self, leaving, rejoined, lastWords, ...news };
      this.#stamps.setRedisTime(await session.commit(report, cells));
    });
  }

  /** A new node would take a fleet that has fallen silent for one that never renewed, and evict it. */
  #shareWhoBeats(notice: Notice): void {
    const { registry } = this.#context;
    if (notice.type === 'beating') registry.vouchFor(notice.keys);
    if (notice.type !== 'joined' || !notice.isNew) return;
    const beating = [...registry.leases()].filter((lease) => lease.beating);
    this.tell({ type: 'beating', keys: beating.map(({ instance }) => keyOf(instance)) });
  }

  #receive(report: NodeReport, cells: Cell[]): void {
    const { node, leaving, more, renewed, notices, rejoined, lastWords = [] } = report;
    const { registry } = this.#context;
    const silentSinceMs = this.#nodes.heard(node);
    // Instances may have had no node to renew on, or their heartbeats may still be on the way.
    if (silentSinceMs !== undefined) registry.forgiveSince(silentSinceMs);
    this.#replica.merge(cells);
    if (this.#replica.hasUnsent) this.#outbox.wake();
    if (node === this.#nodes.self) return;
    if (more) this.#refillSeenAtMs = this.#clock.nowMs();
    if (rejoined) this.#owesLastWords = true;
    for (const [key, agoMs] of lastWords) registry.catchUp(key, agoMs);
    for (const key of renewed) registry.renew(...splitKey(key), 'store');
    for (const notice of notices) for (const listener of this.#listeners) if (notice) listener(notice, node);
    if (leaving) this.#nodes.left(node);
  }
}
