import { AsyncResource } from 'node:async_hooks';
import { type Cancel, type Clock, type Random, systemClock } from '../../core/clock.js';
import { backgroundClock } from '../../core/connection/background.js';
import { RegistryConnection } from '../../core/connection/connection.js';
import type { Wire } from '../../core/connection/wire.js';
import { messageOf, toError } from '../../core/errors.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { ConnectionSettings } from '../../core/settings/schema/discovery.js';
import { CacheFile, type SavedList } from './cache-file.js';
import { InstanceTable } from './instance-table.js';
import { Interest } from './interest.js';
import { openSource } from './open-source.js';
import type { Change, Sink, Snapshot, Source, SourceContext } from './source.js';

export interface DiscoveryOptions {
  readonly logger: Logger;
  readonly clock?: Clock | undefined;
  readonly random?: Random | undefined;
  /** Stands in for the registry. */
  readonly source?: (context: SourceContext) => Source;
  /** Stands in for the network. */
  readonly wire?: Wire;
}

export interface DiscoveryState {
  readonly connected: boolean;
  /** The time since the list was last known to be current; null if it never was. */
  readonly ageMs: number | null;
  /** Why the registry cannot be used, while it cannot. It names the registry's URLs. */
  readonly problem: string | null;
}

type ReleaseHook = (instance: Instance) => Promise<void> | void;

/**
 * A copy of the registry's list that the registry keeps current, and that keeps serving when the
 * registry is gone. Service names are lower case here. It connects when first asked for something.
 * Only a wait for its first answer, or an unsaved list, keeps the process running.
 */
export class Discovery {
  readonly #table = new InstanceTable();
  readonly #listeners = new Set<(service: string) => void>();
  readonly #releaseHooks = new Set<ReleaseHook>();
  readonly #context: SourceContext;
  readonly #interest: Interest;
  readonly #open: (context: SourceContext) => Source | Promise<Source>;
  readonly #file: CacheFile | undefined;
  #source: Promise<Source> | undefined;
  #widening = false;
  #closed = false;
  #connected = false;
  #problem: string | null = null;
  #currentAtMs: number | undefined;
  /** When instances left over from before a registry's restart are dropped, and within which scope. */
  #grace: { readonly endsAtMs: number; readonly scope: Snapshot['scope']; cancel: Cancel } | undefined;

  constructor(settings: ConnectionSettings, options: DiscoveryOptions) {
    const { logger, clock = backgroundClock, random = Math.random, source = openSource } = options;
    const sink: Sink = {
      replace: (snapshot) => this.#replace(snapshot),
      apply: (changes) => this.#apply(changes),
      released: (service, id) => this.#released(service, id),
      lost: (error) => this.#lost(error),
    };
    const connection = new RegistryConnection(settings, { background: true, random, wire: options.wire });
    this.#context = { connection, settings, sink, clock, random, logger };
    // Bound, or the stream would carry the deadline and trace of whichever request first asked for it.
    this.#interest = new Interest(
      options.clock ?? systemClock,
      AsyncResource.bind(() => this.#widen()),
    );
    this.#open = source;
    if (settings.discover && settings.cacheFile !== undefined) {
      this.#file = new CacheFile(
        settings.cacheFile,
        () => this.#contents(),
        options.clock ?? systemClock,
        logger,
      );
      this.#restore(this.#file.read());
    }
  }

  /** Every instance, usable or not; undefined for a service never seen. A new array only on change. */
  instances(service: string): readonly Instance[] | undefined {
    return this.#table.instances(service);
  }

  /** Every service seen, also those that have no instance now. */
  services(): string[] {
    return this.#table.services();
  }

  /**
   * Follows a service from now on. Resolves when the first answer is in or the registry is found
   * unreachable, within 3 s; from then on, at once. It never rejects. A service for which `instances`
   * gives a list is already being followed.
   */
  want(service: string): Promise<void> {
    return this.#following ? this.#interest.add(service) : Promise.resolve();
  }

  /** As `want`, for every service. */
  wantAll(): Promise<void> {
    return this.#following ? this.#interest.add() : Promise.resolve();
  }

  /** Calls back, synchronously, with the name of each service whose instances have changed. */
  onChange(listener: (service: string) => void): Cancel {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /**
   * Holds back the acknowledgement of a drain until the hook resolves. It runs after `onChange` has
   * told of the instance leaving rotation.
   */
  beforeAcknowledge(hook: ReleaseHook): Cancel {
    this.#releaseHooks.add(hook);
    return () => void this.#releaseHooks.delete(hook);
  }

  state(): DiscoveryState {
    const ageMs = this.#currentAtMs === undefined ? null : this.#context.clock.nowMs() - this.#currentAtMs;
    return { connected: this.#connected, ageMs, problem: this.#problem };
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#connected = false;
    (await this.#source?.catch(() => undefined))?.close();
    this.#grace?.cancel();
    this.#interest.endWaits();
    await Promise.all([this.#context.connection.close(), this.#file?.close()]);
  }

  get #following(): boolean {
    return this.#context.settings.discover && !this.#closed;
  }

  #restore(saved: SavedList | undefined): void {
    if (saved === undefined) return;
    for (const instance of saved.instances) this.#table.apply({ type: 'put', instance });
    for (const service of this.#table.takeChanged()) void this.want(service);
    this.#currentAtMs = this.#context.clock.nowMs() - saved.ageMs;
  }

  #contents(): SavedList {
    const instances = this.services().flatMap((service) => this.instances(service) ?? []);
    return { instances, ageMs: this.state().ageMs ?? 0 };
  }

  /** Services asked for in the same turn share one request. */
  #widen(): void {
    if (this.#widening) return;
    this.#widening = true;
    this.#source ??= Promise.resolve(this.#open(this.#context));
    this.#source
      .then((source) => {
        this.#widening = false;
        if (!this.#closed) source.follow(this.#interest.scope);
      })
      .catch((error: unknown) => this.#lost(toError(error)));
  }

  #replace(snapshot: Snapshot): void {
    const { clock, settings } = this.#context;
    this.#table.replace(snapshot);
    const graceMs = settings.restartGrace - snapshot.epochAgeMs;
    this.#grace?.cancel();
    this.#grace = {
      endsAtMs: clock.nowMs() + graceMs,
      scope: snapshot.scope,
      // With the registry away nobody could register again, so the leftovers wait for its next word.
      cancel: clock.after(graceMs, () => this.#connected && this.#publish()),
    };
    this.#apply([]);
    this.#interest.answered(snapshot.scope);
  }

  #apply(changes: readonly Change[]): void {
    const { clock, connection, logger } = this.#context;
    if (this.#problem !== null) logger.info({ registry: connection.url }, 'The registry is reachable again.');
    this.#connected = true;
    this.#problem = null;
    this.#currentAtMs = clock.nowMs();
    for (const change of changes) this.#table.apply(change);
    this.#publish();
  }

  #publish(): void {
    if (this.#grace !== undefined && this.#context.clock.nowMs() >= this.#grace.endsAtMs) {
      this.#table.dropLeftovers(this.#grace.scope);
      this.#grace.cancel();
      this.#grace = undefined;
    }
    for (const service of this.#table.takeChanged()) {
      this.#file?.changed();
      for (const listener of this.#listeners) this.#tell(listener, service);
    }
  }

  #tell(listener: (service: string) => void, service: string): void {
    try {
      listener(service);
    } catch (error) {
      this.#context.logger.error({ err: error, service }, 'A listener for changes of instances threw.');
    }
  }

  async #released(service: string, id: string): Promise<void> {
    const instance = this.#table.instances(service)?.find((candidate) => candidate.id === id);
    if (instance === undefined) return;
    await Promise.allSettled(Array.from(this.#releaseHooks, async (hook) => hook(instance)));
  }

  #lost(error: Error): void {
    if (this.#problem === null) this.#context.logger.warn(`${messageOf(error)} Discovery keeps trying.`);
    this.#connected = false;
    this.#problem = messageOf(error);
    this.#interest.endWaits();
  }
}
