import { z } from 'zod';

/** What one node tells the others beside changes. A notice is not stored, and is lost if a node is away. */
export const noticeSchema = z.discriminatedUnion('type', [
  z.object({ type: z.enum(['present', 'suspect']), key: z.string(), hungUp: z.boolean().optional() }),
  z.object({ type: z.enum(['joined']), isNew: z.boolean() }),
  z.object({ type: z.enum(['beating']), keys: z.array(z.string()) }),
  z.object({ type: z.enum(['drain']), key: z.string(), ticket: z.string() }),
  z.object({ type: z.enum(['drained']), ticket: z.string() }),
  z.object({ type: z.enum(['acknowledge']), watcher: z.string(), ticket: z.string().optional() }),
  z.object({ type: z.enum(['report']), caller: z.string(), report: z.unknown() }),
  z.object({ type: z.enum(['probing']), eureka: z.boolean(), doubts: z.boolean() }),
  z.object({ type: z.enum(['declares']), keys: z.array(z.string()) }),
]);
export type Notice = z.output<typeof noticeSchema>;

export type NoticeListener = (notice: Notice, node: string) => void;

export interface Cluster {
  /** The names of the other nodes, silent ones included. */
  others(): string[];
  /** Whether this node may be missing what the others hear. */
  isCutOff(): boolean;
  /** Arrives after every change that this node made before it. */
  tell(notice: Notice): void;
  listen(listener: NoticeListener): void;
}

export const alone: Cluster = { others: () => [], isCutOff: () => false, tell: () => {}, listen: () => {} };
