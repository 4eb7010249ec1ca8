import { domainToASCII } from 'node:url';
import { SettingsError } from '../../core/errors.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { wildcard } from '../../core/wildcard.js';
import type { RequestFacts } from '../http/readings.js';
import { hostName, methodSet } from '../http/spelling.js';
import type { Requirement } from './pattern-index.js';

/** Something that a route asks of a request besides its path. */
export interface Condition {
  readonly holds: (request: RequestFacts) => boolean;
  readonly otherwise: string;
  /** Lets the index pass over the route. */
  readonly requirement?: Requirement;
}

export function conditionsOf(
  { methods, hosts, headers = {} }: RouteSettings,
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
    const test = wildcard(expected);
    conditions.push({
      holds: (request) => Object.hasOwn(request.headers, name) && test(String(request.headers[name])),
      otherwise: `the header ${name} is missing or differs`,
      requirement: name === 'host' ? undefined : [name, [expected]],
    });
  }
  return conditions;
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
