import type { AddressInfo, Server } from 'node:net';
import type { RegistryConnection } from '../../core/connection/connection.js';
import { unbracketed } from '../../core/text.js';

export interface ChosenHost {
  readonly host: string;
  /** Completes "Advertising this host because". */
  readonly because: string;
}

/** Undefined until the server listens on TCP. */
export function boundAddress(server: Server | undefined): AddressInfo | undefined {
  const address = server?.address();
  return typeof address === 'object' && address !== null ? address : undefined;
}

/**
 * The host to advertise. A machine may have container, VPN and LAN interfaces, and their names do not
 * tell which one callers can reach; the one that reaches the registry is the best evidence.
 */
export async function chooseHost(
  configured: string | undefined,
  bound: string | undefined,
  connection: RegistryConnection,
  signal: AbortSignal,
): Promise<ChosenHost> {
  if (configured !== undefined) return { host: unbracketed(configured), because: 'it was configured' };
  if (bound !== undefined && bound !== '0.0.0.0' && bound !== '::') {
    return { host: bound, because: 'the server is bound to it' };
  }
  // A server on 0.0.0.0 takes no IPv6, though a name such as localhost may reach the registry that way.
  const host = await connection.localAddress(bound === '0.0.0.0' ? 4 : 0, signal);
  return { host, because: 'it reaches the registry' };
}
