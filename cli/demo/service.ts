// One sample service, in a process of its own so that it can be killed.
import { fastify } from 'fastify';
import { waypost } from '../../client/fastify/index.js';

const BROKEN_FOR_MS = 60_000;

const [service, registry] = process.argv.slice(2);
const instance = `${service}-${process.pid}`;

const app = fastify();
await app.register(waypost, { registry, service, id: instance, metadata: { pid: process.pid } });

if (service === 'catalog') {
  app.get<{ Params: { id: string } }>('/items/:id', async ({ params }) => {
    return { id: params.id, name: 'Kettle', servedBy: instance };
  });
} else if (service === 'stock') {
  let brokenUntilMs = 0;
  app.post('/break', async () => {
    brokenUntilMs = performance.now() + BROKEN_FOR_MS;
    return { answers500ForSeconds: BROKEN_FOR_MS / 1000 };
  });
  app.post('/mend', async () => {
    brokenUntilMs = 0;
    return { mended: true };
  });
  app.get('/levels/:id', async (_request, reply) =>
    performance.now() < brokenUntilMs
      ? reply.code(500).send({ message: 'Broken on request.' })
      : { left: 12 },
  );
} else {
  app.get<{ Params: { id: string } }>('/:id', async ({ params }, reply) => {
    const urls = ['http://catalog/items/1', 'http://stock/levels/1'];
    const responses = await Promise.all(urls.map((url) => app.waypost.fetch(url)));
    const [item, stock] = await Promise.all(responses.map((response) => response.json()));
    if (responses.some(({ ok }) => !ok))
      return reply.code(500).send({ message: 'The order cannot be read.' });
    return { order: params.id, item, stock, servedBy: instance };
  });
}

await app.listen({ host: '127.0.0.1', port: 0 });

const stop = (): void => void app.close().finally(() => process.exit());
// Ctrl-C reaches every process of the demo. The demo stops them itself, in order.
process.on('SIGINT', () => {});
process.on('SIGTERM', stop).on('disconnect', stop);
if (!process.connected) stop();
