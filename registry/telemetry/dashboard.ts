import type { FastifyInstance } from 'fastify';
import { serveDashboard } from '../../core/dashboard/serve.js';
import type { RegistryContext } from '../http/context.js';
import type { LeaseChange } from '../table/change-log.js';
import { Refusal } from '../table/errors.js';
import { splitKey } from '../table/lease.js';
import { REGISTRY_PAGE } from './page.js';
import { type LeaseState, MAX_ROWS, type RegistryEvent, type StateDocument } from './state-document.js';

const SHOWN_EVENTS = 12;

export function dashboardRoutes(app: FastifyInstance, context: RegistryContext): void {
  serveDashboard(app, REGISTRY_PAGE, { config: { need: 'nothing' } });
  app.register(async (scope) => {
    scope.addContentTypeParser(
      'application/json',
      { parseAs: 'string' },
      scope.getDefaultJsonParser('error', 'error'),
    );
    // A read, but a POST: the list of rows on screen would not fit in a URL.
    const options = { config: { need: 'read', whileStarting: true }, bodyLimit: MAX_ROWS * 1024 } as const;
    scope.post('/dashboard/state', options, async (request): Promise<StateDocument> => {
      return {
        status: context.status(),
        mayAdminister: context.allows(request, 'admin'),
        events: recentEvents(context),
        leases: keysIn(request.body).map((key) => leaseState(context, key)),
      };
    });
  });
}

function keysIn(body: unknown): string[] {
  if (Array.isArray(body) && body.length <= MAX_ROWS && body.every((key) => typeof key === 'string'))
    return body;
  throw new Refusal(400, `Expected a JSON list of at most ${MAX_ROWS} "service/id" keys.`);
}

function leaseState({ registry, clock }: RegistryContext, key: string): LeaseState | null {
  const lease = registry.get(...splitKey(key));
  if (lease === undefined) return null;
  const { renewedAt, durationMs, renewalIntervalMs, override } = lease;
  return { ageMs: Math.max(0, clock.wallMs() - renewedAt), durationMs, renewalIntervalMs, override };
}

function recentEvents({ registry: { log }, clock }: RegistryContext): RegistryEvent[] {
  return Array.from({ length: SHOWN_EVENTS }, (_, back) => log.at(log.revision - back))
    .filter((change) => change !== undefined)
    .map((change) => {
      const { service, id } = change.lease.instance;
      const [what, tone] = describe(change);
      return {
        position: log.position(change.revision),
        ageMs: clock.nowMs() - change.atMs,
        service,
        id,
        what,
        tone,
      };
    });
}

function describe({ kind, part, lease }: LeaseChange): [what: string, tone: RegistryEvent['tone']] {
  const { status, suspect } = lease.instance;
  const spoken = status.toLowerCase().replaceAll('_', ' ');
  if (kind === 'evicted') return ['lease expired', 'bad'];
  if (kind === 'cancelled') return ['left', 'plain'];
  if (kind === 'registered')
    return status === 'UP' ? ['registered', 'good'] : [`registered, ${spoken}`, 'warn'];
  if (part === 'metadata') return ['metadata changed', 'plain'];
  if (part === 'address') return ['address taken', 'bad'];
  if (part === 'suspicion') return suspect ? ['connection lost', 'bad'] : ['connection back', 'good'];
  if (part === 'override' && lease.override === null) return ['restored', 'good'];
  if (status === 'OUT_OF_SERVICE') return ['drained', 'warn'];
  return [`is now ${spoken}`, status === 'UP' ? 'good' : 'warn'];
}
