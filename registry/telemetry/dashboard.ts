import type { FastifyInstance } from 'fastify';
import { checkName } from '../../core/check.js';
import { serveDashboard } from '../../core/dashboard/serve.js';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import { Refusal } from '../table/errors.js';
import { reasonOf, splitKey } from '../table/lease.js';
import { callMap, callsAround } from './call-map.js';
import { REGISTRY_PAGE } from './page.js';
import { type LeaseState, MAX_ROWS, type StateDocument } from './state-document.js';

const SHOWN_EVENTS = { ofAll: 12, ofOne: 30 };
const SHOWN_CALLS = 100;
const SHOWN_EMPTIED = 200;

interface StateRoute {
  Querystring: Record<string, string | string[] | undefined>;
}

export function dashboardRoutes(app: FastifyInstance, context: RegistryContext, insight: Insight): void {
  serveDashboard(app, REGISTRY_PAGE, { config: { need: 'nothing' } });
  app.register(async (scope) => {
    scope.addContentTypeParser(
      'application/json',
      { parseAs: 'string' },
      scope.getDefaultJsonParser('error', 'error'),
    );
    // A read, but a POST: the list of rows on screen would not fit in a URL.
    const options = { config: { need: 'read', whileStarting: true }, bodyLimit: MAX_ROWS * 1024 } as const;
    scope.post<StateRoute>('/dashboard/state', options, async (request): Promise<StateDocument> => {
      const service = request.query.service?.toString().toLowerCase();
      const instance = request.query.instance?.toString();
      const problems = insight.problems();
      const calls = insight.calls();
      const limit = service === undefined ? SHOWN_EVENTS.ofAll : SHOWN_EVENTS.ofOne;
      const emptied = insight.emptied.list().filter(({ name }) => name === (service ?? name));
      return {
        status: context.status(),
        mayAdminister: context.allows(request, 'admin'),
        events: insight.events.page({ service, instance, limit }).events,
        leases: keysIn(request.body).map((key) => leaseState(context, key)),
        problems,
        emptied: emptied.slice(-SHOWN_EMPTIED),
        map: callMap(calls, problems, service),
        calls: service === undefined ? [] : callsAround(calls, service).slice(0, SHOWN_CALLS),
        otherPage: insight.reports.pageOf(service) ?? null,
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
  const [ageMs = 0, statusAgeMs = 0] = [renewedAt, lease.since].map((at) => Math.max(0, clock.wallMs() - at));
  const check = lease.check ? { name: checkName(lease.check), intervalMs: lease.check.intervalMs } : null;
  const why = { reason: reasonOf(lease), check, declared: lease.declared === true };
  return { ageMs, durationMs, renewalIntervalMs, override, statusAgeMs, ...why };
}
