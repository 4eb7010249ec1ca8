import type { Clock, Random } from '../../core/clock.js';
import type { RegistryConnection } from '../../core/connection/connection.js';
import type { Instance } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { ConnectionSettings } from '../../core/settings/schema/discovery.js';

/** The services being followed, by lower-case name. */
export type Scope = 'all' | ReadonlySet<string>;

/** Everything a registry holds within a scope. */
export interface Snapshot {
  readonly scope: Scope;
  readonly instances: Iterable<Instance>;
  /**
   * Names one unbroken memory of the registry. An instance seen in this epoch and now missing is
   * gone; one seen in another may just not have registered again, and is kept while the epoch is young.
   * Where the protocol has no epochs, the source begins one whenever it sees signs of a restart.
   */
  readonly epoch: string;
  readonly epochAgeMs: number;
}

export type Change =
  | { readonly type: 'put'; readonly instance: Instance }
  | { readonly type: 'remove'; readonly service: string; readonly id: string };

/** Where a source reports. Each report but `lost` also says that the list is current. */
export interface Sink {
  replace(snapshot: Snapshot): void;
  /** Changes since the last report, in order. None at all is a sign of life. */
  apply(changes: readonly Change[]): void;
  /** Resolves once this process will send nothing more to an instance that has left rotation. */
  released(service: string, id: string): Promise<void>;
  /** An attempt to reach the registry failed on every URL. The source keeps trying. */
  lost(error: Error): void;
}

/** Feeds the discovery cache from a registry. It does nothing until the first `follow`. */
export interface Source {
  /**
   * Starts, or widens the scope, and answers soon with `replace` or `lost`. A source may follow more
   * than it was asked to: once it has reported the scope `all`, this is not called again.
   */
  follow(scope: Scope): void;
  /** Stops its timers and reports no more. The connection is closed by its owner. */
  close(): void;
}

export interface SourceContext {
  readonly connection: RegistryConnection;
  readonly settings: ConnectionSettings;
  readonly sink: Sink;
  readonly clock: Clock;
  readonly random: Random;
  readonly logger: Logger;
}
