import { STATUS_CODES } from 'node:http';
import type { ServerOptions } from 'node:https';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { codeOf, messageOf } from '../../core/errors.js';
import type { ErrorDocument } from '../../core/protocol.js';
import { isRecord } from '../../core/text.js';
import { Refusal } from '../table/errors.js';
import type { Access } from './access.js';
import type { RegistryContext } from './context.js';
import type { Readiness } from './readiness.js';
import type { Thaw } from './thaw.js';

/** Far more than any body within the limits needs, and it frees the sockets of stalled senders. */
const REQUEST_TIMEOUT_MS = 30_000;
/** A UTF-16 unit takes up to nine characters in a URL. */
const ENCODED_CHARACTER_LENGTH = 9;

function refuse(reply: FastifyReply, status: number, message: string): FastifyReply {
  const document: ErrorDocument = { status, error: STATUS_CODES[status] ?? 'Error', message };
  return reply.code(status).send(document);
}

/** Some Eureka clients send credentials only once challenged. A page's own script asks for them itself. */
function challenge({ headers }: FastifyRequest): string {
  return `${headers['sec-fetch-dest'] === 'empty' ? 'Bearer' : 'Basic'} realm="waypost"`;
}

function answerErrors(app: FastifyInstance, { settings, logger }: RegistryContext): void {
  app.setNotFoundHandler((_request, reply) => refuse(reply, 404, 'No such route. See /v1/openapi.json.'));
  app.setErrorHandler((error, request, reply) => {
    if (codeOf(error) === 'FST_ERR_CTP_BODY_TOO_LARGE') {
      const { bodyLimit } = request.routeOptions;
      const setting = bodyLimit === settings.limits.bodySize ? ' (registry.limits.bodySize)' : '';
      return refuse(reply, 413, `The body is over ${bodyLimit} bytes${setting}.`);
    }
    const status = isRecord(error) && typeof error.statusCode === 'number' ? error.statusCode : 500;
    if (error instanceof Refusal || status < 500) return refuse(reply, status, messageOf(error));
    logger.error({ err: error, route: request.routeOptions.url }, 'A request failed.');
    return refuse(reply, 500, 'The registry failed. Its log has the cause.');
  });
}

/** Gives each route the check that its `need` asks for, ahead of any body being read. */
function guardRoutes(app: FastifyInstance, access: Access, readiness: Readiness): void {
  app.addHook('onRoute', (route) => {
    const { need, whileStarting } = route.config ?? {};
    if (need === undefined) throw new Error(`${route.method} ${route.url} does not say who may use it.`);
    const guard = (request: FastifyRequest, reply: FastifyReply, next: () => void): void => {
      const service = isRecord(request.params) ? request.params.service : undefined;
      const refusal = access.refusal(request.headers, need, typeof service === 'string' ? service : '');
      if (refusal !== undefined) {
        if (refusal.statusCode === 401) reply.header('www-authenticate', challenge(request));
        refuse(reply, refusal.statusCode, refusal.message);
      } else if (need === 'read' && !whileStarting && !readiness.ready) {
        const awaited = readiness.waitingFor.join(' and ');
        refuse(reply.header('retry-after', '1'), 503, `This node is starting, and waiting for ${awaited}.`);
      } else {
        next();
      }
    };
    route.onRequest = [guard, ...[route.onRequest ?? []].flat()];
  });
}

function nameSenders(app: FastifyInstance, { onBehalfOf }: RegistryContext): void {
  app.addHook('onRoute', (route) => {
    const { handler, config } = route;
    if (config?.need !== 'register' && config?.need !== 'admin') return;
    route.handler = (request, reply) => onBehalfOf(request, () => handler.call(app, request, reply));
  });
}

function dropAbandonedWrites(app: FastifyInstance, thaw: Thaw, { logger }: RegistryContext): void {
  app.addHook('onClose', async () => thaw.close());
  app.addHook('preHandler', (request, reply, next) => {
    if (!thaw.isRecent()) return next();
    const { need } = request.routeOptions.config;
    if (need !== 'register' && need !== 'admin') return next();
    void thaw.isAwaited(request.raw.socket).then((isAwaited) => {
      if (isAwaited) return next();
      logger.debug({ route: request.routeOptions.url }, 'Dropped a request that its sender had given up.');
      refuse(reply, 503, 'This node was frozen, and the sender of the request has gone.');
    });
  });
}

/** A listener with no routes yet, on which every route is guarded and every error has one shape. */
export function createApp(
  context: RegistryContext,
  access: Access,
  readiness: Readiness,
  thaw: Thaw | undefined,
  https: ServerOptions | null,
): FastifyInstance {
  const { bodySize, nameLength } = context.settings.limits;
  const tooLong = `A name in the path is longer than ${nameLength} characters (registry.limits.nameLength).`;
  const app = Fastify({
    https,
    bodyLimit: bodySize,
    requestTimeout: REQUEST_TIMEOUT_MS,
    routerOptions: {
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
      maxParamLength: Math.max(nameLength * ENCODED_CHARACTER_LENGTH, 4096),
    },
    frameworkErrors: (error, _request, reply) =>
      refuse(
        reply,
        400,
        error.code === 'FST_ERR_MAX_PARAM_LENGTH' ? tooLong : 'The path is not validly encoded.',
      ),
  });
  app.removeAllContentTypeParsers();
  answerErrors(app, context);
  guardRoutes(app, access, readiness);
  nameSenders(app, context);
  if (thaw !== undefined) dropAbandonedWrites(app, thaw, context);
  return app;
}
