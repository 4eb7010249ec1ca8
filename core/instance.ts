import type { EurekaDetails } from './eureka-details.js';

export const STATUSES = ['UP', 'DOWN', 'STARTING', 'OUT_OF_SERVICE', 'UNKNOWN'] as const;
export type Status = (typeof STATUSES)[number];

/** One running copy of a service. Never changed in place: a change makes a new object. */
export interface Instance {
  /** Unique within its service, and case-sensitive. */
  readonly id: string;
  /** Lower case. */
  readonly service: string;
  /** A name or an address; IPv6 has no brackets. */
  readonly host: string;
  readonly port: number;
  /** Whether `port` speaks HTTPS. */
  readonly secure: boolean;
  /** An operator's override if one applies, else what the instance reports. */
  readonly status: Status;
  /** Its connection to the registry dropped and has not come back, so it has probably crashed. */
  readonly suspect: boolean;
  readonly zone: string | null;
  /** Its share of calls relative to the others. */
  readonly weight: number;
  readonly metadata: Readonly<Record<string, string>>;
  /** The rest of the record, for one that was registered in Eureka's dialect. */
  readonly eureka?: EurekaDetails;
  /** Stands in for `eureka` in the native API and the cache file, when its VIP addresses are not just `service`. */
  readonly vips?: Vips;
  /** For a name in `servers`: where `host` is to be reached, as one address and perhaps one of the other family. */
  readonly addresses?: readonly string[];
}

/** The names by which Netflix's clients find an instance, in lower case. */
export interface Vips {
  readonly plain: readonly string[];
  readonly secure: readonly string[];
}

/** An instance that gave none goes by its service's name. */
export function vipsOf({ vips, eureka, service }: Instance): Vips {
  // Only commas part them, as when the registry checks an account's right to each.
  const names = (list = ''): string[] => {
    const given = list
      .toLowerCase()
      .split(',')
      .map((name) => name.trim())
      .filter((name) => name !== '');
    return given.length > 0 ? given : [service];
  };
  return vips ?? { plain: names(eureka?.vipAddress), secure: names(eureka?.secureVipAddress) };
}

export function isStatus(value: unknown): value is Status {
  return STATUSES.some((status) => status === value);
}

/** The instances that may be called: those that are UP, and suspects only when no other is left. */
export function usableInstances(instances: readonly Instance[]): Instance[] {
  const up = instances.filter((instance) => instance.status === 'UP');
  const trusted = up.filter((instance) => !instance.suspect);
  return trusted.length > 0 ? trusted : up;
}
