import type { StoreState } from '../../core/protocol.js';

/** Where the table is kept besides memory. A store reads the change log; no write waits for it to apply. */
export interface Store {
  state(): StoreState;
  /** Resolves when every change so far is kept (true), or cannot be for now (false). */
  flush(): Promise<boolean>;
  /** The moment, on the monotonic clock, up to which this node knows of every heartbeat. */
  informedUntilMs(): number;
  close(): Promise<void>;
}

export const memoryStore: Store = {
  state: () => ({ kind: 'memory', problem: null, nodes: [] }),
  flush: async () => true,
  informedUntilMs: () => Infinity,
  close: async () => {},
};
