import type { Listening } from '../../../core/listener/listen.js';
import type { Inspector } from '../../explain/inspector.js';
import type { Version } from '../../reload/version.js';
import type { CodeInUse } from '../serving/running-code.js';
import type { LimitDesk } from './limits.js';

/** What the primary can ask of a worker. */
export interface WorkerApi extends Inspector {
  start(version: Version): Promise<Listening>;
  prepare(version: Version): Promise<CodeInUse>;
  commit(): void;
  report(topic: string): Promise<unknown>;
  turnUnready(): void;
  /** Lets running requests finish, then exits. */
  stop(): Promise<void>;
}

/** What a worker can ask of the primary. */
export interface PrimaryApi extends Pick<LimitDesk, 'admit' | 'withdraw'> {
  /** Said first. Messages sent to a worker before its code has loaded would be lost. */
  loaded(): void;
  /** The worker got SIGTERM, and would like to be replaced. */
  retire(): void;
}
