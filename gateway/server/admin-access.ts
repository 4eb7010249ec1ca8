import type { FastifyRequest } from 'fastify';
import { isLoopback } from '../../core/listener/listen.js';
import { sameSecret } from '../../core/secret.js';
import { unbracketed } from '../../core/text.js';
import { HttpError } from '../http/errors.js';
import { isFromOtherOrigin } from '../http/web-page.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Marks an admin route that needs no token, because it shows nothing about the gateway's traffic or routes. */
    open?: boolean;
  }
}

/** Why a request may not use the admin endpoints; undefined if it may. */
export function accessRefusal(
  { method, headers, hostname }: FastifyRequest,
  token: string | undefined,
): HttpError | undefined {
  if (token === undefined) {
    // Another site's page cannot read an answer, but a POST has its effect all the same.
    if (method !== 'GET' && method !== 'HEAD' && isFromOtherOrigin((name) => headers[name]?.toString())) {
      return new HttpError(403, 'Pages from another origin may not call here.');
    }
    // A web page can reach loopback through a name of its own that resolves there.
    const isLocal = isLoopback(unbracketed(hostname.toLowerCase()));
    return isLocal
      ? undefined
      : new HttpError(403, 'Without an admin token, only a loopback Host is served.');
  }
  const offered = /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1];
  if (offered !== undefined && sameSecret(offered, token)) return undefined;
  return new HttpError(401, 'The admin token is missing or wrong.');
}
