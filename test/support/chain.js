import Fastify from 'fastify';
import waypost from 'waypost/fastify';
import { startGateway } from 'waypost/gateway';
import { startRegistry } from 'waypost/registry';
import { example } from './docs.js';
import { memoryLogger } from './log.js';

/**
 * A registry, and gateway → front → back. `GET /front/items/1` on the gateway answers with the headers that
 * reached `back`. Each service logs a line `handled`, and serves its client's metrics.
 */
export async function startChain(t, { tracing } = {}) {
  const registry = await startRegistry({ port: 0, logger: memoryLogger() });
  t.teardown(() => registry.close());
  const startService = async (service, answer) => {
    const lines = [];
    const app = Fastify({ logger: { stream: { write: (line) => lines.push(JSON.parse(line)) } } });
    await app.register(waypost, { registry: registry.url, service, tracing });
    app.get('/items/:id', async (request) => {
      request.log.info('handled');
      return answer(request, app.waypost);
    });
    new Function('app', 'client', example('docs/metrics.md', 'Metrics'))(app, app.waypost);
    const url = await app.listen({ host: '127.0.0.1', port: 0 });
    t.teardown(() => app.close());
    return { url, lines };
  };
  const back = await startService('back', (request) => request.headers);
  const front = await startService('front', async (_request, client) =>
    (await client.fetch('http://back/items/2')).json(),
  );
  const logger = memoryLogger();
  const gateway = await startGateway({
    port: 0,
    registry: { url: registry.url },
    accessLog: true,
    tracing,
    logger,
  });
  t.teardown(() => gateway.close());
  return { registry, back, front, gateway, gatewayLines: logger.lines };
}

/** Zipkin spans as `service kind name`, from the child of `parentId` down. */
export function lineage(spans, parentId) {
  const children = spans.filter((span) => span.parentId === parentId);
  return children.flatMap(({ id, kind, name, localEndpoint }) => [
    `${localEndpoint.serviceName} ${kind} ${name.toLowerCase()}`,
    ...lineage(spans, id),
  ]);
}

export const CHAIN_LINEAGE = [
  'waypost-gateway SERVER get /front/**',
  'waypost-gateway CLIENT get front',
  'front SERVER get /items/:id',
  'front CLIENT get back',
  'back SERVER get /items/:id',
];
