export { type Contract, defineContract, type Endpoint } from './contract.js';
export {
  DeclaredError,
  defineError,
  type ErrorClass,
  InvalidRequestError,
  InvalidResultError,
  type Issue,
  UnexpectedResponseError,
} from './errors.js';
export type { ContractRequest, ContractResponse, Interceptor } from './exchange.js';
export { type TypedClient, type TypedClientOptions, typedClient } from './typed-client.js';
