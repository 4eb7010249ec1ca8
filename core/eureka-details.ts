/** Optional text fields, in the order Eureka writes them. */
export const TEXT_FIELDS = [
  'appGroupName',
  'homePageUrl',
  'statusPageUrl',
  'healthCheckUrl',
  'secureHealthCheckUrl',
  'vipAddress',
  'secureVipAddress',
] as const;

export interface EurekaPort {
  readonly number: number;
  readonly enabled: boolean;
}

export interface DataCenter {
  readonly name: string;
  /** Only `Amazon` has any. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** The fields of Eureka's schema that `Instance` has no place for. Plain JSON, so a store can keep it as it is. */
export interface EurekaDetails extends Readonly<Partial<Record<(typeof TEXT_FIELDS)[number], string>>> {
  /** What stood for `instanceId` in a record whose id had to be derived. It is listed the same way. */
  readonly blankId?: '' | null;
  readonly ipAddr: string;
  readonly port: EurekaPort;
  readonly securePort: EurekaPort;
  readonly countryId: number;
  readonly dataCenter: DataCenter;
  readonly sid?: string;
  readonly asgName?: string;
}
