export { RegistryRefusedError } from '../core/connection/errors.js';
export { SettingsError, WaypostError } from '../core/errors.js';
export type { Instance, Status } from '../core/instance.js';
export type { Logger } from '../core/log.js';
export type { Candidate, Rule } from './balancing/rules.js';
export type { CallEvents, InstanceStats, ServiceStats } from './call/reports.js';
export { type RequestContextOptions, type RequestMiddleware, requestContext } from './context/middleware.js';
export { type CurrentRequest, currentRequest, runInRequest } from './context/run-in-request.js';
export * from './contract/index.js';
export { type Client, createClient } from './dispatcher/client.js';
export type { FetchOptions } from './dispatcher/fetch.js';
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
