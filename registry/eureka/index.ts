import type { FastifyInstance } from 'fastify';
import { EurekaFormatError } from '../../core/eureka/fields.js';
import type { RegistryContext } from '../http/context.js';
import { Catalog } from './listings/catalog.js';
import { Printer } from './listings/printer.js';
import { Replication } from './peers/replication.js';
import { UnparsableBodyError } from './protocol/requests.js';
import { syntaxFor } from './protocol/syntax.js';
import { readRoutes } from './read-routes.js';
import { writeRoutes } from './write-routes.js';

/** Spring Cloud's clients use the first, and Netflix's the second. */
const PREFIXES = ['/eureka', '/eureka/v2'];

/** Serves the registry in Eureka's protocol, and replicates it with the peers in its settings. */
export function eurekaApi(app: FastifyInstance, context: RegistryContext): void {
  const { registry, settings, clock } = context;
  const catalog = new Catalog(registry, clock);
  const printer = new Printer(clock);
  const replication = new Replication(context);

  const routes = async (scope: FastifyInstance): Promise<void> => {
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
    scope.setErrorHandler((error, request, reply) => {
      if (!(error instanceof EurekaFormatError)) throw error;
      if (!(error instanceof UnparsableBodyError))
        return reply.code(400).type('text/plain').send(error.message);
      const syntax = syntaxFor(request.headers['content-type']);
      return reply.code(400).type(syntax.mediaType).send(syntax.error(error.message));
    });
    readRoutes(scope, context, { catalog, printer, replication });
    writeRoutes(scope, context, replication);
  };
  for (const prefix of PREFIXES) app.register(routes, { prefix });

  if (settings.peers.length > 0) {
    const release = context.holdReadiness("a peer's list");
    app.server.once('listening', () => void replication.copyFromPeers().finally(release));
  }
  app.addHook('onClose', () => {
    catalog.close();
    printer.close();
    return replication.close();
  });
}
