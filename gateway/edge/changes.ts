import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { ValueChanges } from '../../core/settings/schema/route-changes.js';
import { several } from '../../core/settings/schema/values.js';
import type { Filter } from '../filters/filter.js';
import { HttpError } from '../http/errors.js';
import { expressionOf, replaceAll } from '../http/expression.js';
import { foldParameterName } from '../http/parameters.js';
import { fill, inHeader, type Spell, type Variables } from '../http/template.js';
import { takeHeader } from './common/sent-headers.js';

/** Headers, or a query. */
interface Values {
  getAll(name: string): string[];
  append(name: string, value: string): void;
  delete(name: string): void;
}

/** After the guards, which read what the caller sent, and before users' filters. */
const ORDER = -1;
const MOST_SPELLINGS = 100;

/** A route's `requestHeaders`, `requestQuery`, `responseHeaders` and `responseStatus`. */
export function changeFilters(route: RouteSettings): Filter[] {
  const { requestHeaders, requestQuery, responseHeaders, responseStatus } = route;
  const filters: Filter[] = [];
  const add = (name: string, phase: Filter['phase'], summary: string, run: Filter['run']): unknown =>
    filters.push({ name, phase, order: ORDER, summary, run });
  if (requestHeaders !== undefined) {
    const change = changer(several(requestHeaders), inHeader, takeHeader);
    add('request-headers', 'pre', summarise(several(requestHeaders)), ({ request }) =>
      change(request.headers, request.variables),
    );
  }
  if (requestQuery !== undefined) {
    const change = queryChanger(several(requestQuery));
    add('request-query', 'pre', summarise(several(requestQuery)), ({ request }) =>
      change(request.query, request.variables),
    );
  }
  if (responseHeaders !== undefined) {
    const change = changer<Values>(several(responseHeaders), inHeader, (headers, name) =>
      headers.delete(name),
    );
    add('response-headers', 'post', summarise(several(responseHeaders)), ({ request, response }) =>
      change(response.headers, request.variables),
    );
  }
  if (responseStatus !== undefined) {
    add('response-status', 'post', `turns the target’s status into ${responseStatus}`, (context) => {
      const { error, response } = context;
      const isRelayed = error === undefined && (response.instance || context.target.kind === 'local');
      if (isRelayed && response.status !== 101 && !context.request.grpc) response.status = responseStatus;
    });
  }
  return filters;
}

export function queryChanger(
  steps: readonly ValueChanges[],
): (query: URLSearchParams, variables: Variables) => void {
  return changer(steps, String, dropParameter);
}

/** `drop` removes every spelling of a name. */
function changer<List extends Values>(
  steps: readonly ValueChanges[],
  spell: Spell,
  drop: (list: List, name: string) => void,
): (list: List, variables: Variables) => void {
  type Action = (list: List, variables: Variables) => void;
  const each = <Value>(record: Record<string, Value> = {}, make: (name: string, value: Value) => Action) =>
    Object.entries(record).map(([name, value]) => make(name, value));
  const put = (list: List, name: string, values: readonly string[]): void => {
    list.delete(name);
    for (const value of values) list.append(name, value);
  };
  const adding = (name: string, value: string): Action =>
    value.includes('{')
      ? (list, variables) => list.append(name, fill(value, variables, spell))
      : (list) => list.append(name, value);
  const actions = steps.flatMap((step): Action[] => [
    ...each(step.copy, (name, source) => (list) => {
      for (const value of list.getAll(source)) list.append(name, value);
    }),
    ...[...step.remove, ...Object.keys(step.set)].map((name) => (list: List) => drop(list, name)),
    ...each(step.set, adding),
    ...each(step.add, adding),
    ...each(step.default, (name, value) => (list, variables) => {
      if (list.getAll(name).every((own) => own.trim() === '')) adding(name, value)(list, variables);
    }),
    ...each(step.replace, (name, { regex, to }) => {
      const expression = expressionOf(regex);
      return (list, variables) => {
        const change = (value: string): string =>
          replaceAll(value, expression, ({ groups }) => fill(to, variables, spell, groups));
        put(list, name, list.getAll(name).map(change));
      };
    }),
    ...each(step.dedupe, (name, kept) => (list) => {
      const values = list.getAll(name);
      if (values.length < 2) return;
      if (kept === 'unique') put(list, name, [...new Set(values)]);
      else put(list, name, kept === 'first' ? values.slice(0, 1) : values.slice(-1));
    }),
  ]);
  return (list, variables) => {
    for (const action of actions) action(list, variables);
  };
}

/** `role[]` is `role` to some servers, but `filter[a]` is not `filter[b]`. */
function dropParameter(query: URLSearchParams, name: string): void {
  const folded = foldParameterName(name);
  const isAlike = (own: string): boolean =>
    name.includes('[') ? own === name : foldParameterName(own) === folded;
  const pairs = [...query];
  // Each deletion reads the whole query, so the number of spellings is bounded.
  const spellings = [...new Set([name, ...pairs.map(([own]) => own).filter(isAlike)])];
  if (spellings.length > MOST_SPELLINGS)
    throw new HttpError(400, 'The query spells a name in too many ways.');
  for (const spelling of spellings) query.delete(spelling);
}

/** Names only: a value may be a credential. */
function summarise(steps: readonly ValueChanges[]): string {
  return steps
    .flatMap(({ copy = {}, remove, set, add, default: missing, replace = {}, dedupe = {} }) => [
      ...Object.entries(copy).map(([name, source]) => `copies ${source} to ${name}`),
      ...Object.keys(set).map((name) => `sets ${name}`),
      ...remove.map((name) => `removes ${name}`),
      ...Object.keys({ ...add, ...missing }).map((name) => `adds ${name}`),
      ...Object.keys(replace).map((name) => `rewrites ${name}`),
      ...Object.keys(dedupe).map((name) => `dedupes ${name}`),
    ])
    .join(', ');
}
