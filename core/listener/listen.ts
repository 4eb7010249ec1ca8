import type { FastifyInstance } from 'fastify';
import { codeOf, WaypostError } from '../errors.js';
import { hostPort } from '../text.js';

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'this user may not open that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name does not resolve',
  EAI_AGAIN: 'the host name does not resolve',
};

const LOOPBACK_FOR_WILDCARD: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export interface Listening {
  readonly port: number;
  /** Reaches the listener from this machine, also when it is bound to all interfaces. */
  readonly url: string;
}

/** Starts a listener. `what` names it in the one-line error for a port that cannot be had. */
export async function listen(
  app: FastifyInstance,
  what: string,
  { host, port, secure = false }: { host: string; port: number; secure?: boolean },
): Promise<Listening> {
  try {
    await app.listen({ host, port });
  } catch (error) {
    throw listenError(error, what, host, port);
  }
  // A connection that could not be accepted, for want of memory say, is no reason to stop listening.
  app.server.on('error', () => undefined);
  const bound = app.server.address();
  const boundPort = typeof bound === 'object' && bound !== null ? bound.port : port;
  const authority = hostPort(LOOPBACK_FOR_WILDCARD[host] ?? host, boundPort);
  return { port: boundPort, url: `${secure ? 'https' : 'http'}://${authority}` };
}

/** The one-line error for a port that cannot be had, or else the error as it is. */
export function listenError(error: unknown, what: string, host: string, port: number): unknown {
  const reason = REASONS[codeOf(error) ?? ''];
  if (reason === undefined) return error;
  const message = `The ${what} cannot listen on ${hostPort(host, port)}: ${reason}.`;
  return new WaypostError('WAYPOST_LISTEN', message, { cause: error });
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || /^(::ffff:)?127(\.\d{1,3}){3}$/.test(host);
}
