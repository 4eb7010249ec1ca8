import { type EventsDocument, type ProblemsDocument, REPORT_PACE_HEADER } from '../../core/insight.js';
import type { RegistryContext } from '../http/context.js';
import type { Insight } from '../insight/insight.js';
import { MOST_REPORT_BYTES, reportBody } from '../insight/report-body.js';
import { Refusal } from '../table/errors.js';
import { checkServiceName } from '../table/limits.js';
import { readBody } from './bodies.js';
import type { Operation, Request } from './operation.js';

const EVENTS_PER_PAGE = 100;
const MOST_EVENTS_PER_PAGE = 1_000;

const serviceIn = ({ query }: Request): string | undefined =>
  query.service?.toString().toLowerCase() || undefined;

function limitIn({ query }: Request): number {
  const limit = Number(query.limit ?? EVENTS_PER_PAGE);
  if (Number.isInteger(limit) && limit >= 1 && limit <= MOST_EVENTS_PER_PAGE) return limit;
  throw new Refusal(400, `limit: expected a whole number from 1 to ${MOST_EVENTS_PER_PAGE}`);
}

/** What callers report, and what the person on call reads. */
export function insightOperations({ settings }: RegistryContext, insight: Insight): Operation[] {
  return [
    {
      name: 'report',
      method: 'POST',
      url: '/v1/services/:service/reports',
      need: 'report',
      summary:
        'Say what one process of this service saw of the services that it calls. It changes no status.',
      body: reportBody,
      bodyLimit: MOST_REPORT_BYTES,
      answers: { 204: 'nothing' },
      handler: ({ params, body }, reply) => {
        const caller = params.service.toLowerCase();
        checkServiceName(caller, settings.limits);
        if (!insight.take(caller, readBody(reportBody, body))) {
          throw new Refusal(429, 'This node holds as many reports as it has room for.');
        }
        reply.code(204).header(REPORT_PACE_HEADER, insight.reports.paceMs).send();
      },
    },
    {
      name: 'listCalls',
      method: 'GET',
      url: '/v1/calls',
      need: 'read',
      summary: 'Who calls whom, and how it goes, as callers report it.',
      query: { service: 'Only the calls to and from this service.' },
      answers: { 200: 'CallsList' },
      handler: (request) => {
        const name = serviceIn(request);
        return {
          calls: insight
            .calls()
            .filter(({ caller, service }) => !name || caller === name || service === name),
        };
      },
    },
    {
      name: 'listProblems',
      method: 'GET',
      url: '/v1/problems',
      need: 'read',
      summary:
        'The likely causes of what is failing now, and the services that have lost their last instance.',
      answers: { 200: 'Problems' },
      handler: (): ProblemsDocument => ({ problems: insight.problems(), emptied: insight.emptied.list() }),
    },
    {
      name: 'listEvents',
      method: 'GET',
      url: '/v1/events',
      need: 'read',
      summary: 'What has happened since this node started, newest first.',
      query: {
        service: 'Only the events of this service.',
        instance: 'Only those of the instances with this id.',
        limit: `The most in one page. Default: ${EVENTS_PER_PAGE}.`,
        before: 'The `next` of the page before.',
        after: 'The id of an event. Only later ones are given.',
      },
      answers: { 200: 'Events' },
      handler: (request): EventsDocument => {
        const [instance, before, after] = ['instance', 'before', 'after'].map(
          (key) => request.query[key]?.toString() || undefined,
        );
        return insight.events.page({
          service: serviceIn(request),
          instance,
          before,
          after,
          limit: limitIn(request),
        });
      },
    },
  ];
}
