import type { FastifyReply, FastifyRequest } from 'fastify';
import type { z } from 'zod';
import { ID_TAKEN } from '../../core/protocol.js';
import { hostPort } from '../../core/text.js';
import type { Need } from '../http/context.js';
import { Refusal } from '../table/errors.js';
import type { Lease } from '../table/lease.js';
import type { DocumentName } from './documents.js';

export interface Inputs {
  /** Each route has only those in its URL. */
  Params: { service: string; id: string; watcher: string };
  Querystring: Record<string, string | string[] | undefined>;
}
export type Request = FastifyRequest<Inputs>;

/** A native route together with its description, so that the OpenAPI document cannot drift from it. */
export interface Operation {
  readonly name: string;
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly url: string;
  readonly need: Need;
  readonly whileStarting?: boolean;
  readonly summary: string;
  /** The meaning of each query parameter. */
  readonly query?: Readonly<Record<string, string>>;
  readonly body?: z.ZodType;
  /** In place of `registry.limits.bodySize`. */
  readonly bodyLimit?: number;
  /** What each successful status carries. */
  readonly answers: Readonly<Record<number, DocumentName | 'events' | 'nothing'>>;
  handler(request: Request, reply: FastifyReply): unknown;
}

export const INSTANCE_URL = '/v1/services/:service/instances/:id';

export function instanceOf({ params }: Request): [service: string, id: string] {
  return [params.service.toLowerCase(), params.id];
}

export function found(lease: Lease | undefined, request: Request): Lease {
  if (lease !== undefined) return lease;
  const [service, id] = instanceOf(request);
  throw new Refusal(404, `The service "${service}" has no instance "${id}".`);
}

export const ADDRESS_QUERY = {
  address: "The sender's own `host:port`. A record that has its id but another address is then left alone.",
} as const;

export const VERSION_QUERY = {
  version: "The instance's own name for what it registers: any text that changes when the record does.",
} as const;

const LONGEST_VERSION = 64;

export function versionOf({ query }: Request): string | undefined {
  const version = query.version?.toString();
  if (version === undefined || version.length <= LONGEST_VERSION) return version;
  throw new Refusal(400, `version is longer than ${LONGEST_VERSION} characters.`);
}

/** Whether the request comes from a process whose id has since been registered at another address. */
export function isDisplaced({ instance }: Lease, { query }: Request): boolean {
  return query.address !== undefined && query.address !== hostPort(instance.host, instance.port);
}

/** As `found`, but not for a displaced process. It may take the id back from a suspect, as from nobody. */
export function owned(lease: Lease | undefined, request: Request): Lease {
  const held = found(lease, request);
  if (!isDisplaced(held, request)) return held;
  const { id, suspect } = held.instance;
  throw new Refusal(
    suspect ? 404 : ID_TAKEN,
    `The id "${id}" has been taken by an instance at another address.`,
  );
}
