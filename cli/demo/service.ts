// One sample service, in a process of its own so that it can be killed.
import { fastify } from 'fastify';
import { waypost } from '../../client/fastify/index.js';

const [service, registry] = process.argv.slice(2);
const instance = `${service}-${process.pid}`;

const app = fastify();
await app.register(waypost, { registry, service, id: instance, metadata: { pid: process.pid } });

if (service === 'catalog') {
  app.get<{ Params: { id: string } }>('/items/:id', async ({ params }) => {
    return { id: params.id, name: 'Kettle', servedBy: instance };
  });
} else {
  app.get<{ Params: { id: string } }>('/:id', async ({ params }) => {
    const response = await app.waypost.fetch('http://catalog/items/1');
    return { order: params.id, item: await response.json(), servedBy: instance };
  });
}

await app.listen({ host: '127.0.0.1', port: 0 });

const stop = (): void => void app.close().finally(() => process.exit());
// Ctrl-C reaches every process of the demo. The demo stops them itself, in order.
process.on('SIGINT', () => {});
process.on('SIGTERM', stop).on('disconnect', stop);
if (!process.connected) stop();
