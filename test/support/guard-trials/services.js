// Real frameworks, each with the same secret handlers under `/` and under `/shop`. A handler that is reached
// says so in `x-secret`. test/interop/peers/spring/guarded has them in Spring Boot.
import express from 'express';
import Fastify from 'fastify';
import { startServer } from '../servers.js';

const MOUNTS = ['', '/shop'];
export const SECRET_HOST = 'admin.test';

/** As the `method-override` package does. */
function overrideMethod(request, _response, next) {
  const claimed = request.get('x-http-method-override') ?? request.query._method;
  if (request.method === 'POST' && typeof claimed === 'string') request.method = claimed.toUpperCase();
  next();
}

const wantsAll = ({ query }) => [query.scope, query['scope[]']].flat().includes('all');
/** As the `cookie` package reads it: unquoted and decoded. */
const isStaff = ({ headers }) => /(^|;)\s*role=("?)(s|%73)taff\2\s*(;|$)/.test(headers.cookie ?? '');

/** With Express's defaults, it overlooks case and a trailing slash. */
export async function startExpress(t) {
  const answer = (name) => (_request, response) => response.set('x-secret', name).end();
  const onSecretHost = (request, _response, next) =>
    next(request.hostname.toLowerCase() === SECRET_HOST ? undefined : 'route');
  const routes = express
    .Router()
    .all('/health', (_request, response) => response.end())
    .all('/admin', answer('admin'))
    .use('/vault', answer('vault'))
    .all('/top%20secret/:id', answer('spaced'))
    .all('/users/:id/keys', answer('keys'))
    .get('/report', answer('report'))
    .delete('/items/:id', answer('removal'))
    .all('/console', onSecretHost, answer('console'))
    .all('/export', (request, response) =>
      wantsAll(request) ? answer('export')(request, response) : response.end(),
    )
    .all('/tools', (request, response) =>
      isStaff(request) ? answer('tools')(request, response) : response.end(),
    )
    .all('/:page', answer('page'));
  const app = express().set('trust proxy', true).set('env', 'test').use(overrideMethod);
  for (const mount of MOUNTS.toReversed()) app.use(mount || '/', routes);
  return startServer(t, app);
}

export function addFastifyHandlers(app) {
  const answer = (name) => (_request, reply) => reply.header('x-secret', name).send();
  for (const mount of MOUNTS) {
    app.all(`${mount}/health`, (_request, reply) => reply.send());
    app.all(`${mount}/admin`, answer('admin'));
    app.all(`${mount}/vault/*`, answer('vault'));
    app.all(`${mount}/top secret/:id`, answer('spaced'));
    app.all(`${mount}/users/:id/keys`, answer('keys'));
    app.get(`${mount}/report`, answer('report'));
    app.delete(`${mount}/items/:id`, answer('removal'));
    app.all(`${mount}/console`, (request, reply) => {
      const [host] = request.headers['x-forwarded-host'].toLowerCase().split(/[:,]/);
      return host === SECRET_HOST ? answer('console')(request, reply) : reply.send();
    });
    app.all(`${mount}/export`, (request, reply) =>
      wantsAll(request) ? answer('export')(request, reply) : reply.send(),
    );
    app.all(`${mount}/tools`, (request, reply) =>
      isStaff(request) ? answer('tools')(request, reply) : reply.send(),
    );
    app.all(`${mount}/:page`, answer('page'));
  }
}

const LENIENT = {
  routerOptions: {
    caseSensitive: false,
    ignoreTrailingSlash: true,
    ignoreDuplicateSlashes: true,
    useSemicolonDelimiter: true,
  },
  // As a server does that reads its requests with `new URL`.
  rewriteUrl: ({ url }) =>
    URL.canParse(url, 'http://service')
      ? new URL(url, 'http://service').pathname + new URL(url, 'http://service').search
      : url,
};

export async function startFastify(t, { lenient = false } = {}) {
  const app = Fastify({ forceCloseConnections: true, ...(lenient && LENIENT) });
  addFastifyHandlers(app);
  t.teardown(() => app.close());
  return { url: await app.listen({ host: '127.0.0.1', port: 0 }) };
}
