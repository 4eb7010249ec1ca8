import type { FastifyRequest } from 'fastify';
import type { Cancel, Clock } from '../../core/clock.js';
import type { Logger } from '../../core/log.js';
import type { StatusDocument } from '../../core/protocol.js';
import type { RegistrySettings } from '../../core/settings/schema/registry.js';
import type { Registry } from '../table/registry.js';

/** `register` and `report` are checked against the route's `:service` parameter. `admin` includes the others. */
export type Need = 'nothing' | 'read' | 'register' | 'report' | 'admin';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** What a caller of this registry route must be allowed. A route without it is refused at start-up. */
    need?: Need;
    /** Routes that need `read` answer 503 until the list is whole, unless they set this. */
    whileStarting?: boolean;
  }
}

/**
 * What the registry's APIs are built on. The root Fastify instance has no body parsers: each API adds
 * its own inside its plugin. A thrown Refusal becomes a JSON answer with its status.
 */
export interface RegistryContext {
  readonly registry: Registry;
  readonly settings: RegistrySettings;
  readonly clock: Clock;
  readonly logger: Logger;
  /** For a need that only the request's content reveals. The route's own `need` is already checked. */
  allows(request: Pick<FastifyRequest, 'headers'>, need: Need, service?: string): boolean;
  /** Puts the writes of `work` down to the request's sender. A handler needs it only once it has awaited. */
  onBehalfOf<Result>(request: FastifyRequest, work: () => Result): Result;
  /** Keeps the node unready until the result is called. `what` completes "waiting for ...". */
  holdReadiness(what: string): Cancel;
  /** Readiness, counts, watchers, self-preservation and the cluster, as `GET /v1/status` gives them. */
  status(): StatusDocument;
}
