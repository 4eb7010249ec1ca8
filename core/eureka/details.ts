/** The fields of Eureka's schema that `Instance` has no place for. */
export interface EurekaDetails {
  readonly ipAddr: string;
  readonly vipAddress?: string;
}
