import { hostname } from 'node:os';
import { SettingsError } from '../../core/errors.js';
import { isLoopback } from '../../core/listener/listen.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { hostPort } from '../../core/text.js';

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

/** For the registry's page to link to. Undefined with no admin listener, or one on a port not yet known. */
export function dashboardUrl(gateway: GatewaySettings): string | undefined {
  const { enabled, host } = gateway.admin;
  if (!enabled || adminPort(gateway) === 0) return undefined;
  const url = `http://${hostPort(host === '0.0.0.0' || host === '::' ? hostname() : host, adminPort(gateway))}/`;
  return URL.canParse(url) ? url : undefined;
}

export function requireTokenBeyondLoopback({ enabled, host, token }: GatewaySettings['admin']): void {
  if (!enabled || token !== undefined || isLoopback(host)) return;
  throw new SettingsError(
    `gateway.admin.token: expected a token, because the admin listener is on ${host}, beyond loopback.`,
  );
}
