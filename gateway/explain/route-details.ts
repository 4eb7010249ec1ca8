import type { ExpectedValue, RouteSettings } from '../../core/settings/schema/route.js';
import type { RewriteStep } from '../../core/settings/schema/route-changes.js';
import { several } from '../../core/settings/schema/values.js';
import { queryChanger } from '../edge/changes.js';
import { locationOf } from '../edge/redirect.js';
import { respelt } from '../http/parameters.js';
import { variablesOf } from '../routing/route.js';
import type { Match } from '../routing/table.js';
import type { Routed } from './explanation.js';

type Details = Pick<Routed, 'conditions' | 'variables' | 'rewrite' | 'redirect'>;

/** What a route asked of a request, took from it and made of it. */
export function routeDetails({ route, path, request }: Match): Details {
  const { rewrite, redirect } = route.settings;
  const conditions = conditionsInWords(route.settings);
  const variables = variablesOf(route, path, request);
  const shown = [...variables].map(([name, value]) => [name, [value].flat().join('/')]);
  return {
    ...(conditions.length > 0 && { conditions }),
    ...(shown.length > 0 && { variables: Object.fromEntries(shown) }),
    ...(rewrite && { rewrite: several(rewrite).map(stepInWords) }),
    ...(redirect && {
      redirect: { status: redirect.status, location: locationOf(redirect, variables, request.url ?? '') },
    }),
  };
}

/** The query that the target gets. The route's own values are hidden where their names suggest a credential. */
export function changedQuery({ route, path, request }: Match, written: string): string {
  const steps = several(route.settings.requestQuery);
  if (steps.length === 0) return written;
  const hidden = (values: Record<string, string> = {}): Record<string, string> =>
    Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, SECRET_NAME.test(name) ? '***' : value]),
    );
  const shown = steps.map((step) => ({
    ...step,
    set: hidden(step.set),
    add: hidden(step.add),
    default: hidden(step.default),
  }));
  const query = new URLSearchParams(written);
  queryChanger(shown)(query, variablesOf(route, path, request));
  return query.size === 0 ? '' : `?${respelt(query.toString(), written)}`;
}

const SECRET_NAME = /key|token|secret|passw|sig|auth|credential/i;

/** Names only: a value that a route asks for may be a credential. */
function conditionsInWords(route: RouteSettings): string[] {
  const { methods, hosts, addresses, after, before, weight } = route;
  const named = (kind: string, expected: Record<string, ExpectedValue> = {}): string[] =>
    Object.keys(expected).map((name) => `the ${kind} ${name} fits`);
  return [
    methods && `the method is ${methods.join(' or ')}`,
    hosts && `the host is ${hosts.join(' or ')}`,
    ...named('header', route.headers),
    ...named('query parameter', route.query),
    ...named('cookie', route.cookies),
    addresses && `the caller is in ${addresses.join(' or ')}`,
    after && `after ${after}`,
    before && `before ${before}`,
    weight && `it is drawn, with a weight of ${weight.share}${weight.group ? ` in ${weight.group}` : ''}`,
  ].filter((words) => typeof words === 'string');
}

function stepInWords({ to, regex, strip, prefix }: RewriteStep): string {
  if (to !== undefined) return regex === undefined ? `to ${to}` : `${regex} to ${to}`;
  return [strip !== undefined && `strip ${strip}`, prefix && `prefix ${prefix}`]
    .filter(Boolean)
    .join(' and ');
}
