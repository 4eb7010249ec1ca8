// What the gateway's page is sent each second. The browser code imports these types, so keep this file a leaf.

/** Of calls to services. A latency is null when no call reached an instance. */
export interface Figures {
  readonly callsPerSecond: number;
  readonly errorsPerSecond: number;
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
}

export interface ServiceFigures {
  readonly service: string;
  readonly breaker: 'closed' | 'open' | 'half-open';
  readonly inFlight: number;
  /** Over the last ten seconds. */
  readonly recent: Figures;
  /** One for each of the last sixty whole seconds, oldest first. */
  readonly seconds: readonly Figures[];
  /** `attempts` counts from the start. */
  readonly instances: readonly { id: string; zone: string | null; attempts: number; ejected: boolean }[];
}

export interface TrafficDocument {
  /** Null when there is no registry to follow. */
  readonly connected: boolean | null;
  readonly workers: number;
  readonly recent: Figures;
  readonly openBreakers: number;
  /** How many services match the search. `services` has the failing and the busiest of them, by name. */
  readonly matching: number;
  readonly services: readonly ServiceFigures[];
}
