export type { Candidate, Rule } from '../client/balancing/rules.js';
export type { RouteOptions } from '../core/settings/schema/route.js';
export type { Identity } from './edge/index.js';
export { HttpError } from './errors.js';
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
export type { Gateway } from './gateway.js';
export type { HeaderList } from './headers.js';
export type { RouteSource } from './reload/route-source.js';
export { type GatewayOptions, startGateway } from './start.js';
