import type { FastifyInstance } from 'fastify';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import { insightOperations } from './insight.js';
import { leaseOperations, overrideOperations, readOperations } from './instances.js';
import { openApiDocument } from './openapi.js';
import type { Inputs, Operation } from './operation.js';
import { lifecycleOperations, type Streams, watchOperations } from './streams.js';

function nodeOperations(context: RegistryContext, describe: () => object): Operation[] {
  return [
    {
      name: 'getStatus',
      method: 'GET',
      url: '/v1/status',
      need: 'read',
      whileStarting: true,
      summary: 'Readiness, counts, self-preservation, and the state of the store or cluster.',
      answers: { 200: 'Status' },
      handler: () => context.status(),
    },
    {
      name: 'getHealth',
      method: 'GET',
      url: '/health',
      need: 'nothing',
      summary: '200 once the node has the whole list, also while it is degraded, since it still serves.',
      answers: { 200: 'Health', 503: 'Health' },
      handler: (_request, reply) => {
        const { ready, waitingFor, store, selfPreservation, checks } = context.status();
        const waits = waitingFor.map((what) => `Waiting for ${what}.`);
        const problems = [...waits, store.problem, selfPreservation.reason, checks?.doubt ?? null].filter(
          (problem) => problem !== null,
        );
        if (!ready) return reply.code(503).send({ status: 'STARTING', problems });
        return reply.send({ status: problems.length > 0 ? 'DEGRADED' : 'UP', problems });
      },
    },
    {
      name: 'getOpenApi',
      method: 'GET',
      url: '/v1/openapi.json',
      need: 'read',
      whileStarting: true,
      summary: 'This description.',
      answers: { 200: 'OpenApi' },
      handler: describe,
    },
  ];
}

export function nativeOperations(context: RegistryContext, streams: Streams, insight: Insight): Operation[] {
  let description: object | undefined;
  const operations: Operation[] = [
    ...readOperations(context, insight),
    ...leaseOperations(context),
    ...overrideOperations(context),
    ...lifecycleOperations(context, streams),
    ...watchOperations(context, streams),
    ...insightOperations(context, insight),
    ...nodeOperations(context, () => (description ??= openApiDocument(operations))),
  ];
  return operations;
}

/** Adds `/v1` and `/health`. */
export function nativeApi(
  app: FastifyInstance,
  context: RegistryContext,
  streams: Streams,
  insight: Insight,
): void {
  const operations = nativeOperations(context, streams, insight);
  app.register(async (api) => {
    api.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
    for (const { method, url, need, whileStarting, answers, bodyLimit, handler } of operations) {
      const exposeHeadRoute = answers[200] !== 'events';
      api.route<Inputs>({
        method,
        url,
        config: { need, whileStarting },
        exposeHeadRoute,
        bodyLimit,
        handler,
      });
    }
  });
}
