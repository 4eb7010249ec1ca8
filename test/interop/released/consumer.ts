// Compiled against every release and today's build, never run. It holds what comparing declarations cannot
// judge: inference, augmentation, and objects that users both receive and make. Do not edit it to pass.
import { createServer } from 'node:http';
import Fastify from 'fastify';
import { request } from 'undici';
import {
  CallError,
  type Client,
  Command,
  createClient,
  type Logger,
  type Registration,
  type Rule,
  register,
} from 'waypost/client';
import waypost from 'waypost/fastify';
import { type Filter, fallback, HttpError, startGateway, type Target } from 'waypost/gateway';
import { startRegistry } from 'waypost/registry';

declare module 'waypost/gateway' {
  interface FilterState {
    tenant: string;
  }
}

const logger: Logger = { debug() {}, info() {}, warn() {}, error() {} };
const registry = await startRegistry({ port: 0, limits: { instances: 500 }, logger });
await register({ registry: registry.url, service: 'orders', server: createServer(), health: () => true });

const idlest: Rule = (candidates) => candidates.find(({ inFlight }) => inFlight === 0);
const client = createClient({
  registry: { url: [registry.url], cacheFile: 'instances.json' },
  services: { orders: { timeout: '2s', rule: idlest, fallback: (cause) => new Response(cause.code) } },
});
client.events.on('ejected', ({ instance, forMs }) => logger.info({ forMs }, instance.id));
await Promise.all(['orders'].map(client.instances));
await client.instances.call(client, 'orders');
await request('http://orders/', { dispatcher: client.dispatcher });
await fetch('http://orders/', { dispatcher: client.dispatcherWith({ retry: true }) });

export const total: number = await new Command('sum').run(async () => 1, { fallback: () => 0 });

export class QuotaError extends CallError {
  constructor(service: string) {
    super('QUOTA', 429, service, 'Over quota.');
  }
}

const app = Fastify();
await app.register(waypost, { service: 'shop', forwardHeaders: ['x-tenant'] });
export const decorations: [Client, Registration | undefined] = [app.waypost, app.waypostRegistration];

const targets: Target[] = [
  { kind: 'service', service: 'orders' },
  { kind: 'url', origin: 'http://127.0.0.1:3001' },
  { kind: 'local' },
];
const tenant: Filter = {
  name: 'tenant',
  phase: 'pre',
  run(context) {
    const name: string | undefined = context.state.tenant;
    if (name === undefined) throw new HttpError(403, 'No tenant.');
    context.target = targets[name.length] ?? context.target;
  },
};
await startGateway({
  routes: { shop: { path: '/shop/**', service: 'orders' } },
  filters: [tenant, fallback({ answer: ({ status }) => ({ status, body: 'Later.' }) })],
  local: (routes) => void routes.get('/hello', async () => 'hello'),
  logger,
});
