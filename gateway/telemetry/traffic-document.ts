// What the gateway's page is sent each second. The browser code imports these types, so keep this file a leaf.

/** Of calls to services. A latency is null when no call reached an instance. */
export interface Figures {
  readonly callsPerSecond: number;
  readonly errorsPerSecond: number;
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
}

/** The counts are from the start. */
export interface InstanceTraffic {
  readonly id: string;
  readonly zone: string | null;
  readonly attempts: number;
  /** Attempts that got a 5xx, or no whole response. */
  readonly failures: number;
  /** The balancer's moving estimate. */
  readonly latencyMs: number;
  readonly ejected: boolean;
}

/** Over the last minute. `what` is a status, or why there was none. */
export interface AnswerCount {
  readonly what: string;
  readonly count: number;
}

export interface ServiceFigures {
  readonly service: string;
  readonly breaker: 'closed' | 'open' | 'half-open';
  readonly inFlight: number;
  /** Over the last ten seconds. */
  readonly recent: Figures;
  /** Oldest first: the last sixty whole seconds one by one, after up to 14 minutes in longer steps. */
  readonly history: readonly (Figures & { readonly second: number })[];
  readonly answers: readonly AnswerCount[];
  readonly instances: readonly InstanceTraffic[];
}

export interface GatewayEvent {
  /** Unix milliseconds. */
  readonly at: number;
  /** An instance or a breaker. Empty for a reload. */
  readonly subject: string;
  readonly message: string;
  readonly level: 'good' | 'plain' | 'warn' | 'bad';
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
  /** The routes on which the gateway itself refused the most requests. */
  readonly refusals: readonly { readonly route: string; readonly answers: readonly AnswerCount[] }[];
}

export interface GatewayStateDocument extends TrafficDocument {
  readonly now: number;
  /** Newest first. */
  readonly events: readonly GatewayEvent[];
  /** Null unless the registry is a Waypost. */
  readonly registryPage: string | null;
}
