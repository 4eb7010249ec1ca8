import type { FastifyRequest } from 'fastify';
import { SettingsError } from '../../core/errors.js';
import { isLoopback } from '../../core/listener/listen.js';
import { sameSecret } from '../../core/secret.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { HttpError } from '../errors.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Marks an admin route that needs no token, because it shows nothing about the gateway's traffic or routes. */
    open?: boolean;
  }
}

const PORT_OFFSET = 1000;

/** Throws a SettingsError if the admin listener could not have that port. */
export function adminPort({ host, port: publicPort, admin }: GatewaySettings): number {
  const port = admin.port ?? (publicPort === 0 ? 0 : publicPort + PORT_OFFSET);
  if (port > 65_535)
    throw new SettingsError(
      `gateway.admin.port: expected a port, as ${publicPort} + ${PORT_OFFSET} is none.`,
    );
  if (port !== 0 && port === publicPort && admin.host === host)
    throw new SettingsError(`gateway.admin.port: expected a port of its own, as the gateway has ${port}.`);
  return port;
}

export function requireTokenBeyondLoopback({ enabled, host, token }: GatewaySettings['admin']): void {
  if (!enabled || token !== undefined || isLoopback(host)) return;
  throw new SettingsError(
    `gateway.admin.token: expected a token, because the admin listener is on ${host}, beyond loopback.`,
  );
}

/** Why a request may not use the admin endpoints; undefined if it may. */
export function accessRefusal(
  { headers, hostname }: FastifyRequest,
  token: string | undefined,
): HttpError | undefined {
  if (token === undefined) {
    // A web page can reach loopback through a name of its own that resolves there.
    const isLocal = isLoopback(hostname.toLowerCase().replace(/^\[|\]$/g, ''));
    return isLocal
      ? undefined
      : new HttpError(403, 'Without an admin token, only a loopback Host is served.');
  }
  const offered = /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1];
  if (offered !== undefined && sameSecret(offered, token)) return undefined;
  return new HttpError(401, 'The admin token is missing or wrong.');
}
