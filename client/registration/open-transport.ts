import type { Clock } from '../../core/clock.js';
import type { RegistryConnection } from '../../core/connection/connection.js';
import { NativeTransport } from './native-transport.js';
import type { RegistrationTransport } from './transport.js';

export async function openTransport(
  connection: RegistryConnection,
  clock: Clock,
): Promise<RegistrationTransport> {
  if (connection.dialect === 'native') return new NativeTransport(connection, clock);
  const { EurekaTransport } = await import('./eureka-transport.js');
  return new EurekaTransport(connection, clock);
}
