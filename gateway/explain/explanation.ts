/** A request to explain. */
export interface Probe {
  readonly method: string;
  /** A path with any query, or a whole URL. */
  readonly url: string;
  /** Lower-case names. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface SkippedRoute {
  readonly route: string;
  readonly pattern: string;
  readonly reason: string;
}

interface ExplainedFilter {
  readonly name: string;
  readonly phase: string;
  readonly order: number;
  readonly disabled: boolean;
  readonly summary: string | null;
}

export interface ExplainedSetting {
  readonly name: string;
  /** As one would write it: `2s`, `GET, HEAD`. */
  readonly value: string;
  /** Such as `gateway.yml:12` or `default`. */
  readonly origin: string;
}

/** The gateway would answer by itself, with 400 or 404, or with 200 on its health path. */
export interface Refused {
  readonly status: number;
  readonly message: string;
  readonly skipped: readonly SkippedRoute[];
}

export interface Routed {
  readonly route: string;
  readonly pattern: string;
  /** Its place in `gateway.routes`; null for an automatic route. */
  readonly index: number | null;
  readonly service: string | null;
  readonly url: string | null;
  readonly forward: string | null;
  /** The status and `Location` of a route that redirects. */
  readonly redirect?: { readonly status: number; readonly location: string };
  /** Besides the pattern, in words. Left out where there are none, as are `variables` and `rewrite`. */
  readonly conditions?: readonly string[];
  readonly variables?: Readonly<Record<string, string>>;
  readonly rewrite?: readonly string[];
  /** The entry of `services` that governs the call. */
  readonly servicesKey: string;
  /** As the target gets it, with the query. */
  readonly path: string;
  /** The routes that were tried first. */
  readonly skipped: readonly SkippedRoute[];
  readonly filters: readonly ExplainedFilter[];
  readonly withheldHeaders: readonly string[];
}

/** What `explain --json` prints and `GET /explain` answers. */
export type Explanation =
  Refused | (Routed & { readonly origin: string; readonly settings: readonly ExplainedSetting[] });
