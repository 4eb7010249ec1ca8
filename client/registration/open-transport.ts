import type { Clock } from '../../core/clock.js';
import type { RegistryConnection } from '../../core/connection/connection.js';
import { NativeTransport } from './native-transport.js';
import type { RegistrationTransport } from './transport.js';

export async function openTransport(
  connection: RegistryConnection,
  clock: Clock,
): Promise<RegistrationTransport> {
  return new NativeTransport(connection, clock);
}
