import { z } from 'zod';
import { paths } from '../protocol.js';
import type { RegistryReply, RegistryStream } from './connection.js';
import { parseJson } from './errors.js';

const connectedStatus = z.object({
  ready: z.literal(true),
  store: z.object({
    problem: z.null(),
    nodes: z.array(z.object({ self: z.boolean(), silent: z.boolean() })),
  }),
});

function isInStep({ text }: RegistryReply): boolean {
  const nodes = connectedStatus.safeParse(parseJson(text)).data?.store.nodes;
  return nodes?.every(({ self, silent }) => !(self && silent)) ?? false;
}

/** Makes later requests go to another node that is in step with Redis. False if Redis is away for them all. */
export function seekNodeInStep(stream: RegistryStream): Promise<boolean> {
  return stream.seekOther({ method: 'GET', path: paths.status }, isInStep);
}
