import { randomUUID } from 'node:crypto';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import type { Clock } from '../../core/clock.js';
import { messageOf, toError } from '../../core/errors.js';
import { type Listening, listen } from '../../core/listener/listen.js';
import type { Logger } from '../../core/log.js';
import { adminPort } from '../explain/admin-address.js';
import { withSettings } from '../explain/settings.js';
import { errorBody, HttpError, statusOf } from '../http/errors.js';
import type { RecentEvents } from '../telemetry/recent-events.js';
import { telemetryRoutes } from '../telemetry/routes.js';
import { accessRefusal } from './admin-access.js';
import type { LiveSettings } from './live-settings.js';
import type { Serving } from './serving/serving.js';

interface AdminParts {
  readonly live: LiveSettings;
  readonly serving: Serving;
  readonly reloads: RecentEvents;
  readonly isStopping: () => boolean;
  readonly clock: Clock;
  readonly logger: Logger;
}

export async function startAdmin(parts: AdminParts): Promise<Listening & { close(): Promise<void> }> {
  const { live, serving, clock } = parts;
  const { gateway } = live.settings;
  const app = Fastify({ forceCloseConnections: true, requestTimeout: 10_000 });
  guard(app, parts);
  for (const prefix of ['', '/actuator'])
    void app.register(async (scope) => endpoints(scope, parts), { prefix });
  telemetryRoutes(app, {
    gather: (topic) => serving.gather(topic),
    services: () => live.settings.services,
    reloads: parts.reloads,
    registry: live.settings.registry,
    clock,
  });
  return {
    ...(await listen(app, 'gateway’s admin listener', {
      host: gateway.admin.host,
      port: adminPort(gateway),
    })),
    close: () => app.close(),
  };
}

function guard(app: FastifyInstance, { live, clock, logger }: AdminParts): void {
  const refuse = (
    request: FastifyRequest,
    reply: FastifyReply,
    status: number,
    message: string,
  ): FastifyReply => {
    if (status === 401) reply.header('www-authenticate', 'Bearer');
    return reply
      .code(status)
      .send(errorBody(clock, status, message, request.url.replace(/\?.*/s, ''), randomUUID()));
  };
  app.addHook('onRequest', async (request) => {
    if (request.routeOptions.config.open) return;
    const refusal = accessRefusal(request, live.settings.gateway.admin.token);
    if (refusal !== undefined) throw refusal;
  });
  // No endpoint takes a body, and tools send an empty one under all kinds of content type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));
  app.setNotFoundHandler((request, reply) => refuse(request, reply, 404, 'There is no such admin endpoint.'));
  app.setErrorHandler((thrown, request, reply) => {
    const error = toError(thrown);
    if (!(error instanceof HttpError)) logger.error({ err: error }, 'An admin request failed.');
    return refuse(request, reply, statusOf(error), error.message);
  });
}

function endpoints(app: FastifyInstance, parts: AdminParts): void {
  const { live, serving } = parts;
  const reload = (): Promise<string[]> =>
    live.reload().catch((error: unknown) => {
      throw new HttpError(400, `The current settings stay. ${messageOf(error)}`);
    });
  app.get('/health', { config: { open: true } }, (_request, reply) => health(reply, parts));
  app.get('/routes', () => serving.inspect.routes());
  app.post('/routes', () => reload().then(() => serving.inspect.routes()));
  app.get('/routes/details', () => serving.inspect.routeDetails());
  app.get('/filters', () => serving.inspect.filters());
  app.post('/refresh', reload);
  app.get<{ Querystring: Record<string, unknown> }>(
    '/explain',
    async ({ query: { method = 'GET', path } }) => {
      if (typeof method !== 'string' || typeof path !== 'string') {
        throw new HttpError(
          400,
          'Expected one path, and at most one method: /explain?method=GET&path=/orders/1',
        );
      }
      return withSettings(
        await serving.inspect.explain({ method, url: path, headers: {} }),
        live.settings,
        live.loaded,
      );
    },
  );
}

/** A gateway without its registry is still ready: it serves its fixed routes and the last list. */
async function health(reply: FastifyReply, { serving, isStopping }: AdminParts): Promise<object> {
  if (isStopping()) {
    reply.code(503);
    return { status: 'OUT_OF_SERVICE' };
  }
  const state = await serving.inspect.discovery();
  if (state === null) return { status: 'UP' };
  const ageMs = state.ageMs === null ? null : Math.round(state.ageMs);
  return { status: 'UP', discovery: { status: state.connected ? 'UP' : 'DOWN', ageMs } };
}
