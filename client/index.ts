export { RegistryRefusedError } from '../core/connection/errors.js';
export { SettingsError, WaypostError } from '../core/errors.js';
export type { Instance, Status } from '../core/instance.js';
export type { Logger } from '../core/log.js';
export type { Candidate, Rule } from './balancing/rules.js';
export type { BreakerState, CallEvents, InstanceStats, ServiceStats } from './call/reports.js';
export { type Client, createClient, type FetchOptions } from './client.js';
export * from './contract/index.js';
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
} from './errors.js';
export type { CallOptions, ClientOptions, Fallback } from './options.js';
export { type RegisterOptions, type Registration, register } from './registration/register.js';
export { Command, type CommandOptions, type RunOptions } from './resilience/command.js';
