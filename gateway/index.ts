export type { Candidate, Rule } from '../client/balancing/rules.js';
export type { RouteOptions } from '../core/settings/schema/route.js';
export type { Identity } from './edge/index.js';
export { type FallbackOptions, fallback } from './filters/fallback.js';
export type {
  Answer,
  Filter,
  FilterContext,
  FilterRequest,
  FilterResponse,
  FilterState,
  SideCall,
  SideReply,
  Target,
} from './filters/filter.js';
export { HttpError } from './http/errors.js';
export type { HeaderList } from './http/headers.js';
export type { RouteSource } from './reload/route-source.js';
export { type GatewayOptions, startGateway } from './server/from-code.js';
export type { Gateway } from './server/gateway.js';
