import { domainToASCII } from 'node:url';
import { AddressList } from '../../core/address-list.js';
import { SettingsError } from '../../core/errors.js';
import type { ExpectedValue, RouteSettings } from '../../core/settings/schema/route.js';
import { wildcard } from '../../core/wildcard.js';
import { type Expression, wholeExpression } from '../http/expression.js';
import { cookieValues, queryValues } from '../http/parameters.js';
import type { Circumstances, RequestFacts } from '../http/readings.js';
import { hostName, methodSet } from '../http/spelling.js';
import type { Requirement } from './pattern-index.js';

/** Something that a route asks of a request besides its path. */
export interface Condition {
  readonly holds: (request: RequestFacts) => boolean;
  readonly otherwise: string;
  /** Lets the index pass over the route. */
  readonly requirement?: Requirement;
  readonly needsCircumstances?: boolean;
  /** Its named groups are variables of the route. */
  readonly expression?: Expression;
  readonly values?: (request: RequestFacts) => string[];
}

export function conditionsOf(
  { methods, hosts, headers = {}, query = {}, cookies = {}, addresses, after, before }: RouteSettings,
  answersPreflights: boolean,
): Condition[] {
  const conditions: Condition[] = [];
  if (methods !== undefined) {
    const allowed = methodSet(methods);
    conditions.push({
      holds: (request) =>
        allowed.has((answersPreflights && preflightMethod(request)) || (request.method ?? '')),
      otherwise: `the method is not ${methods.join(' or ')}`,
    });
  }
  if (hosts !== undefined) {
    const patterns = hosts.map(hostPattern);
    const tests = patterns.map((pattern) => wildcard(pattern));
    conditions.push({
      holds: (request) => tests.some((test) => test(hostName(request.headers.host ?? ''))),
      otherwise: `the host is not ${hosts.join(' or ')}`,
      requirement: ['host', patterns],
    });
  }
  for (const [name, expected] of Object.entries(headers)) {
    const otherwise = `the header ${name} is missing or differs`;
    if (typeof expected !== 'string') {
      conditions.push(valueCondition(expected, (request) => headerValues(request, name), otherwise));
      continue;
    }
    const test = wildcard(expected);
    conditions.push({
      holds: (request) => Object.hasOwn(request.headers, name) && test(String(request.headers[name])),
      otherwise,
      requirement: name === 'host' ? undefined : [name, [expected]],
    });
  }
  for (const [name, expected] of Object.entries(query)) {
    const otherwise = `the query parameter ${name} is missing or differs`;
    conditions.push(valueCondition(expected, (request) => queryValues(request, name), otherwise));
  }
  for (const [name, expected] of Object.entries(cookies)) {
    const otherwise = `the cookie ${name} is missing or differs`;
    conditions.push(valueCondition(expected, (request) => cookieValues(request, name), otherwise));
  }
  const ask = (test: (circumstances: Circumstances) => boolean, otherwise: string): unknown =>
    conditions.push({
      needsCircumstances: true,
      holds: ({ circumstances }) => circumstances !== undefined && test(circumstances),
      otherwise,
    });
  if (addresses !== undefined) {
    const list = new AddressList(addresses);
    ask(({ address }) => list.has(address) === true, `the caller is not in ${addresses.join(' or ')}`);
  }
  const [afterMs, beforeMs] = [Date.parse(after ?? ''), Date.parse(before ?? '')];
  if (after !== undefined) ask(({ wallMs }) => wallMs > afterMs, `it is not yet ${after}`);
  if (before !== undefined) ask(({ wallMs }) => wallMs < beforeMs, `it is past ${before}`);
  return conditions;
}

/** It holds if any one of the values fits. */
function valueCondition(
  expected: ExpectedValue,
  values: (request: RequestFacts) => string[],
  otherwise: string,
): Condition {
  const expression = typeof expected === 'string' ? undefined : wholeExpression(expected.regex);
  const test = expression?.isIn ?? wildcard(String(expected));
  return { holds: (request) => values(request).some((value) => test(value)), otherwise, expression, values };
}

/** The whole of a header, then each item of it. */
function headerValues({ headers }: RequestFacts, name: string): string[] {
  if (!Object.hasOwn(headers, name)) return [];
  const whole = String(headers[name]);
  return whole.includes(',') ? [whole, ...whole.split(',').map((item) => item.trim())] : [whole];
}

export function groupNamesOf({ expression }: Condition): string[] {
  return expression?.groupNames.filter((name) => !/^\d+$/.test(name)) ?? [];
}

/** The named groups of a condition that holds. */
export function groupsIn(condition: Condition, request: RequestFacts): [name: string, value: string][] {
  const { expression, values } = condition;
  const names = groupNamesOf(condition);
  if (expression === undefined || names.length === 0) return [];
  const groups = expression.find(values?.(request).find((value) => expression.isIn(value)) ?? '', 0)?.groups;
  return names.map((name) => [name, groups?.get(name) ?? '']);
}

/** The method that a browser's CORS preflight asks about. */
export function preflightMethod({ method, headers }: RequestFacts): string | undefined {
  return method === 'OPTIONS' && headers.origin ? headers['access-control-request-method'] : undefined;
}

/** A host as `Host` spells it. Throws a SettingsError for one that no request could have. */
export function hostPattern(written: string): string {
  const name = written
    .trim()
    .replace(/\.$/, '')
    .replace(/[^.]+/g, (label) => (/[^ -~]/.test(label) && domainToASCII(label)) || label);
  if (/^[\w.~%*-]+$|^\[[\da-f:.*]+\]$/.test(name)) return name;
  throw new SettingsError(
    `The host ${written} can never match. Write a name alone, with no scheme, port or path, and an IPv6 address in brackets.`,
  );
}
