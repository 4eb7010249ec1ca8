import type { EdgeSettings } from '../../core/settings/schema/edge.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { settingsFor } from '../../core/settings/schema/services.js';
import { withoutCredentials } from '../../core/text.js';
import { PathPattern, segmentsOf } from '../http/pattern.js';
import { pathOf, serviceOf } from '../routing/route.js';
import type { Finding } from './findings.js';

type Slip = string | false | undefined;

/** Habits from other routers, which an Ant pattern takes as plain text. */
const FOREIGN_SYNTAX: readonly (readonly [RegExp, string])[] = [
  [/\/:\w/, 'takes the colon in its path literally; write a variable as {name}'],
  [/,\s*\//, 'takes the comma in its path literally; write one route for each path'],
  [/\?\w+=/, 'has a query in its path, but only paths are matched'],
];

/** Settings that are valid, and nearly always meant as something else. */
export function slips(settings: Settings): Finding[] {
  const { gateway } = settings;
  const at = (path: Finding['path'], subject: string, found: Slip[]): Finding[] =>
    found.flatMap((slip) => (slip ? [{ path: ['gateway', ...path], message: `${subject} ${slip}.` }] : []));
  return [
    ...gateway.ignoredPatterns.flatMap((pattern, index) =>
      at(['ignoredPatterns', index], `The ignored pattern ${pattern}`, [
        lacksPrefix(pattern, gateway.prefix),
      ]),
    ),
    ...at(['auth'], 'The gateway', [anyAudience(gateway)]),
    ...gateway.routes.flatMap((route, index) =>
      at(['routes', index], `Route ${route.id}`, [
        ...pathSlips(pathOf(route), gateway.prefix),
        targetSlip(route, settings),
        anyAudience(route),
        ...edgeSlips(route, gateway),
      ]),
    ),
  ];
}

function lacksPrefix(pattern: string, prefix: string): Slip {
  const { literalStart } = new PathPattern(pattern);
  const differs = segmentsOf(prefix).segments.some(
    (segment, at) => (literalStart[at] ?? segment) !== segment,
  );
  // Every Spring file has /error among them, unasked.
  return differs && pattern !== '/error' && `has no effect outside the prefix; write ${prefix}${pattern}`;
}

function pathSlips(path: string, prefix: string): Slip[] {
  const repeatsPrefix = prefix !== '' && path.startsWith(`${prefix}/`);
  return [
    repeatsPrefix && `matches ${prefix}${path}, because the prefix goes before every route’s path`,
    FOREIGN_SYNTAX.find(([syntax]) => syntax.test(path))?.[1],
  ];
}

function targetSlip(route: RouteSettings, { registry, services }: Settings): Slip {
  const service = serviceOf(route);
  if (service === undefined || settingsFor(services, service).servers.length > 0) return undefined;
  if (/:(\/\/|\d+(\/|$))/.test(service)) {
    return `takes ${withoutCredentials(service)} for the name of a service; give a name alone, or a url that starts with http:// or https://`;
  }
  return !registry.discover && `leads to ${service}, which has no list of servers, and discovery is off`;
}

function anyAudience({ auth }: EdgeSettings): Slip {
  const isOpen = auth && auth.jwt?.jwks !== undefined && !auth.jwt.audience?.length;
  return isOpen && 'has no auth.jwt.audience, so it accepts tokens that were issued for other applications';
}

function edgeSlips(route: RouteSettings, gateway: GatewaySettings): Slip[] {
  const { auth = gateway.auth, split = gateway.split, rateLimit = gateway.rateLimit } = route;
  const variants = Object.values(split || {});
  const needsUser = (rateLimit || []).some(({ by }) => by.includes('user'));
  const needsInstances = variants.some(({ service, metadata }) => metadata && service === undefined);
  // A filter of one's own may say who the user is.
  const knowsUser = auth || gateway.filters !== undefined;
  return [
    needsUser && !knowsUser && 'has a rate limit by user but no auth, so it counts by address',
    (route.splitBy || route.splitHeader) && !split && 'has no split for its splitBy or splitHeader to act on',
    needsInstances && route.url !== undefined && 'splits by metadata, but a url has no instances',
  ];
}
