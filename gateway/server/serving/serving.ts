import type { Clock, Random } from '../../../core/clock.js';
import type { Listening } from '../../../core/listener/listen.js';
import type { Logger } from '../../../core/log.js';
import type { Limiter } from '../../edge/rate-limit/limiter.js';
import type { Inspector } from '../../explain/inspector.js';
import type { Filter } from '../../filters/filter.js';
import type { LocalRoutes } from '../../proxy/local.js';
import type { RuleFor } from '../../reload/balancing-rules.js';
import type { Version } from '../../reload/version.js';
import type { Gather } from '../../telemetry/reports.js';

export interface ServingParts {
  readonly logger: Logger;
  readonly clock: Clock;
  readonly random: Random;
  readonly filters?: readonly Filter[] | undefined;
  readonly ruleFor?: RuleFor | undefined;
  /** Adds the handlers that `forward` routes lead to. */
  readonly local?: LocalRoutes | undefined;
  /** The service whose calls these are, if that is not the gateway itself. */
  readonly speaksFor?: string | undefined;
  /** A worker passes the one that asks the primary. */
  readonly limiter?: Limiter | undefined;
}

/** The half of a gateway that serves requests: this process, or a set of workers. */
export interface Serving {
  /** Call it once. If it rejects, `close` is still owed. */
  listen(): Promise<Listening>;
  /** Moves to a new version, or throws and keeps the old. Gives what is wrong with code that it passed over. */
  apply(version: Version): Promise<readonly string[]>;
  readonly inspect: Inspector;
  readonly gather: Gather;
  /** The first step of stopping: probes fail, and requests are still served. */
  turnUnready(): void;
  /** Lets running requests finish first. */
  close(): Promise<void>;
}
