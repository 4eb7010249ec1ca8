import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { afterReads } from '../../core/after-reads.js';
import type { Clock } from '../../core/clock.js';
import type { Thaw } from './thaw.js';

/** Does all that a request asks and gives its route's pattern, or does nothing and leaves it to that route. */
export type Shortcut = (request: IncomingMessage) => string | undefined;

interface ShortcutParts {
  readonly clock: Clock;
  /** Just after a freeze, every request needs the routes' hooks. */
  readonly thaw: Thaw | undefined;
  onAnswered(route: string, method: string, durationMs: number): void;
}

/** Offers requests without a body to `shortcut` ahead of the router, and answers 200 to those that it takes. */
export function offerShortcut(app: FastifyInstance, shortcut: Shortcut, parts: ShortcutParts): void {
  const { server, routing } = app;
  const { clock, thaw, onAnswered } = parts;
  server.off('request', routing).on('request', (request: IncomingMessage, response: ServerResponse) => {
    const startMs = clock.nowMs();
    const route = server.listening && hasNoBody(request) && !thaw?.isRecent() ? shortcut(request) : undefined;
    if (route === undefined) return routing(request, response);
    afterReads(() => {
      response.writeHead(200, ['content-length', '0']).end();
      onAnswered(route, request.method ?? '', clock.nowMs() - startMs);
    });
  });
}

function hasNoBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] === undefined && (headers['content-length'] ?? '0') === '0';
}
