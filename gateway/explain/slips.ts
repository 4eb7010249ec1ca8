import { METHODS } from 'node:http';
import type { EdgeSettings } from '../../core/settings/schema/edge.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { settingsFor } from '../../core/settings/schema/services.js';
import { several } from '../../core/settings/schema/values.js';
import { withoutCredentials } from '../../core/text.js';
import { HOP_BY_HOP } from '../http/hop-by-hop.js';
import { PathPattern, withoutVariables, writtenSegments } from '../http/pattern.js';
import { foldCase } from '../http/spelling.js';
import { pathsOf, serviceOf } from '../routing/route.js';
import type { Finding } from './findings.js';

type Slip = string | false | undefined;

/** Habits from other routers, which an Ant pattern takes as plain text. */
const FOREIGN_SYNTAX: readonly (readonly [RegExp, string])[] = [
  [/\/:\w/, 'takes the colon in its path literally; write a variable as {name}'],
  [/,\s*\//, 'takes the comma in its path literally; write the paths as a list'],
  [/\?\w+=/, 'has a query in its path, but only paths are matched'],
  [/^\/\w+:\/\//, 'has a whole URL for its path, but only paths are matched'],
  [/[;#]/, 'has ; or # in its path, but paths are matched without parameters and fragments'],
  [
    /^\/\^|\$$|\/\(?\.[*+]\)?$|\\/,
    'takes the regular expression in its path literally; write * for a segment, or ** for many',
  ],
  [
    /[^/]\*\*|\*\*[^/]/,
    'has ** inside a segment, where it stops at the next slash; give it a segment of its own',
  ],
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
        foreignSyntax(pattern),
        repeatsContext(pattern, gateway),
      ]),
    ),
    ...at(['deny'], 'The gateway', [deniesOnlyIpv6(gateway)]),
    ...at(['auth'], 'The gateway', [anyAudience(gateway)]),
    ...at(['rateLimit'], 'The gateway', limitSlips(gateway, `${gateway.prefix}/**`, gateway)),
    ...gateway.routes.flatMap((route, index) =>
      at(['routes', index], `Route ${route.id}`, [
        ...pathsOf(route).flatMap((path) => [
          ...pathSlips(path, gateway.prefix),
          gateway.prefix === '' && repeatsContext(path, gateway),
        ]),
        route.after &&
          route.before &&
          Date.parse(route.after) >= Date.parse(route.before) &&
          'can never match: its after is not earlier than its before',
        methodSlip(route.methods),
        route.hosts?.length === 0 && 'can never match: its list of hosts is empty',
        ...limitSlips(
          route,
          gateway.prefix + (typeof route.path === 'object' ? '/**' : pathsOf(route).join()),
          gateway,
        ),
        ...headerSlips(route, gateway),
        targetSlip(route, settings),
        anyAudience(route),
        deniesOnlyIpv6(route),
        ...edgeSlips(route, gateway),
      ]),
    ),
  ];
}

function lacksPrefix(pattern: string, prefix: string): Slip {
  const differs = startsApart(new PathPattern(pattern).literalStart, writtenSegments(prefix));
  // Every Spring file has /error among them, unasked.
  return differs && pattern !== '/error' && `has no effect outside the prefix; write ${prefix}${pattern}`;
}

function pathSlips(path: string, prefix: string): Slip[] {
  const repeatsPrefix = prefix !== '' && path.startsWith(`${prefix}/`);
  return [
    repeatsPrefix && `matches ${prefix}${path}, because the prefix goes before every route’s path`,
    foreignSyntax(path),
  ];
}

function startsApart(one: readonly string[], other: readonly string[]): boolean {
  return one.some((segment, at) => foldCase(other[at] ?? segment) !== foldCase(segment));
}

function foreignSyntax(pattern: string): Slip {
  const plain = withoutVariables(pattern, 'x');
  return FOREIGN_SYNTAX.find(([syntax]) => syntax.test(plain))?.[1];
}

function repeatsContext(pattern: string, { contextPath }: GatewaySettings): Slip {
  const repeats = contextPath !== '' && pattern.startsWith(`${contextPath}/`);
  return repeats && `matches ${contextPath}${pattern}, because the context path is removed before matching`;
}

function methodSlip(methods: readonly string[] | undefined): Slip {
  if (methods?.length === 0) return 'has an empty list of methods, which no request matches';
  const unknown = methods?.find((method) => !METHODS.includes(method));
  return unknown && `names the method ${unknown}, which no request can have`;
}

/** `within` is the pattern of the requests that reach these limits. */
function limitSlips({ rateLimit }: EdgeSettings, within: string, gateway: GatewaySettings): Slip[] {
  return (rateLimit || []).flatMap(({ when: { path, method, ip, user } }) => {
    const isOutside =
      path !== undefined &&
      startsApart(new PathPattern(path).literalStart, new PathPattern(within).literalStart);
    const found = [
      isOutside && `counts nothing: when.path is the full path, and ${path} is outside ${within}`,
      path && (foreignSyntax(path) || repeatsContext(path, gateway)),
      methodSlip(method),
      (ip?.length === 0 || user?.length === 0) && 'counts nothing: a list in its when is empty',
    ];
    return found.map((slip) => slip && `has a rate limit that ${slip}`);
  });
}

function headerSlips({ requestHeaders }: RouteSettings, gateway: GatewaySettings): Slip[] {
  if (requestHeaders === undefined) return [];
  const steps = several(requestHeaders);
  const own = [...HOP_BY_HOP, 'content-length', 'expect', gateway.requestIdHeader];
  const overruled = steps.flatMap(({ set }) => Object.keys(set)).find((name) => own.includes(name));
  const added = steps
    .flatMap(({ remove }) => remove)
    .find((name) => /^x-forwarded-(for|host|proto|port|prefix)$/.test(name));
  return [
    overruled && `sets ${overruled} to no effect, as the gateway decides that header itself`,
    gateway.addProxyHeaders &&
      added &&
      `removes the caller’s ${added}, but the gateway adds its own; list it in sensitiveHeaders to send none`,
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

function deniesOnlyIpv6({ deny = [] }: EdgeSettings): Slip {
  const whole = deny.filter((range) => range.endsWith('/0'));
  return (
    whole.length > 0 &&
    whole.every((range) => range.includes(':')) &&
    `denies ${whole[0]}, which covers no IPv4 caller; add 0.0.0.0/0 to deny all, or write 2000::/3 for public IPv6 alone`
  );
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
