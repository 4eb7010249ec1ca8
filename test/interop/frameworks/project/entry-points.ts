import { createClient } from 'waypost/client';
import waypost from 'waypost/fastify';
import { startGateway } from 'waypost/gateway';
import { startRegistry } from 'waypost/registry';

export const mistakes = [
  // @ts-expect-error
  () => createClient({ zone: [] }),
  // @ts-expect-error
  () => waypost(),
  // @ts-expect-error
  () => startGateway({ port: [] }),
  // @ts-expect-error
  () => startRegistry({ port: [] }),
];
