export { RegistryRefusedError } from '../core/connection/errors.js';
export { SettingsError, WaypostError } from '../core/errors.js';
export type { Instance, Status } from '../core/instance.js';
export type { Logger } from '../core/log.js';
export type { Candidate, Rule } from './balancing/rules.js';
export type { CallEvents, InstanceStats, ServiceStats } from './call/reports.js';
export * from './contract/index.js';
export { type Client, createClient, type FetchOptions } from './dispatcher/client.js';
export type { CallOptions, ClientOptions, Fallback } from './dispatcher/options.js';
export { type RegisterOptions, type Registration, register } from './registration/register.js';
export type { BreakerState } from './resilience/breaker.js';
export { Command, type CommandOptions, type RunOptions } from './resilience/command.js';
export {
  BadRequestError,
  BreakerOpenError,
  BulkheadFullError,
  CallError,
  ClientClosedError,
  ConnectionError,
  NoInstanceError,
  TimeoutError,
  UnknownServiceError,
} from './transport/errors.js';
