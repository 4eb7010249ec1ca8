export { type Handlers, implement } from './implement.js';
export { type WaypostOptions, waypost, waypost as default } from './plugin.js';
