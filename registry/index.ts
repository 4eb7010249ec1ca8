export { type RunningRegistry, type StartRegistryOptions, startRegistry } from './server.js';
