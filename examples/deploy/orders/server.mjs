// A service whose registry, token and address come from WAYPOST_* variables, so that one image runs anywhere.
import Fastify from 'fastify';
import waypost from 'waypost/fastify';

const app = Fastify({ logger: true });
await app.register(waypost, { service: 'orders' });

app.get('/items/:id', async (request) => ({ id: request.params.id }));
app.post('/items', async (request, reply) => reply.code(201).send(request.body));

app.get('/health', { logLevel: 'warn' }, async () => ({ status: 'UP' }));
app.get('/registered', { logLevel: 'warn' }, async (_request, reply) => {
  const listed = await app.waypost.instances('orders');
  return reply.code(listed.some(({ id }) => id === app.waypostRegistration.id) ? 200 : 503).send();
});

await app.listen({ host: '0.0.0.0', port: Number(process.env.PORT ?? 3000) });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => app.close());
