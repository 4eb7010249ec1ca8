import { messageOf, SettingsError } from '../../core/errors.js';
import type { LoadedSettings } from '../../core/settings/load.js';
import { describeOrigin } from '../../core/settings/model/origin.js';
import type { EdgeSettings } from '../../core/settings/schema/edge.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { several } from '../../core/settings/schema/values.js';
import { printable } from '../../core/text.js';
import { expressionOf, wholeExpression } from '../http/expression.js';
import { PathPattern } from '../http/pattern.js';
import { Peers } from '../http/peer.js';
import { requireKnown } from '../http/template.js';
import { conditionsOf, hostPattern } from '../routing/conditions.js';
import { requiredFilters } from '../routing/required-filters.js';
import { Rewrite } from '../routing/rewrite.js';
import { pathsOf, sharedVariables } from '../routing/route.js';
import { adminPort, requireTokenBeyondLoopback } from './admin-address.js';
import { type Finding, routeFindings } from './findings.js';
import { slips } from './slips.js';

type Trial = [path: Finding['path'], use: () => unknown];

/**
 * What `check`, a start and a reload all say of settings that passed the schema, each with its file and line.
 * Gives the warnings, and throws a SettingsError for what a gateway could not use.
 */
export function reviewGateway({
  settings,
  originOf,
}: Pick<LoadedSettings, 'settings' | 'originOf'>): string[] {
  const located = ({ path, message }: Finding): string => {
    const origin = originOf(path);
    return origin.kind === 'default' ? message : `${describeOrigin(origin)}: ${message}`;
  };
  const first = trials(settings).flatMap(faultOf);
  // Variables come from patterns and expressions, so those have to be sound first.
  const faults = first.length > 0 ? first : templateTrials(settings).flatMap(faultOf);
  if (faults.length > 0) throw new SettingsError(faults.map(located).join('\n'));
  return [...routeFindings(settings), ...slips(settings)].map(located);
}

function trials({ gateway }: Settings): Trial[] {
  const { admin, routes, ignoredPatterns, trustedProxies } = gateway;
  const portKey = admin.port === undefined ? ['port'] : ['admin', 'port'];
  return [
    [['admin', 'host'], () => requireTokenBeyondLoopback(admin)],
    [portKey, () => admin.enabled && adminPort(gateway)],
    [['trustedProxies'], () => new Peers(trustedProxies)],
    ...ignoredPatterns.map((pattern, at): Trial => [['ignoredPatterns', at], () => new PathPattern(pattern)]),
    limitTrial([], gateway),
    ...routes.flatMap((route, at): Trial[] => [
      [['routes', at, 'path'], () => pathsOf(route).map((path) => new PathPattern(path))],
      [['routes', at, 'hosts'], () => route.hosts?.map(hostPattern)],
      limitTrial(['routes', at], route),
      ...expressionTrials(['routes', at], route),
    ]),
  ];
}

function expressionTrials(owner: Finding['path'], route: RouteSettings): Trial[] {
  const ofConditions = (['headers', 'query', 'cookies'] as const).flatMap((key) =>
    Object.entries(route[key] ?? {}).flatMap(([name, expected]): Trial[] =>
      typeof expected === 'string' ? [] : [[[...owner, key, name], () => wholeExpression(expected.regex)]],
    ),
  );
  const ofChanges = (['requestHeaders', 'requestQuery', 'responseHeaders'] as const).flatMap((key) =>
    several(route[key])
      .flatMap(({ replace = {} }) => Object.values(replace))
      .map(({ regex }): Trial => [[...owner, key], () => expressionOf(regex)]),
  );
  return [...ofConditions, ...ofChanges];
}

function templateTrials({ gateway }: Settings): Trial[] {
  return gateway.routes.flatMap((route, at): Trial[] => {
    const { rewrite, redirect } = route;
    if (rewrite === undefined && redirect === undefined) return [];
    const patterns = pathsOf(route).map((path) => new PathPattern(path));
    const names = sharedVariables(patterns, conditionsOf(route, false));
    return [
      ...several(rewrite).map(
        (step, place): Trial => [
          ['routes', at, 'rewrite', ...(Array.isArray(rewrite) ? [place] : [])],
          () => new Rewrite([step], names),
        ],
      ),
      [['routes', at, 'redirect'], () => requireKnown(redirect?.to ?? '', names)],
    ];
  });
}

/** Gives file and line to an error about missing filters, which only the process that serves can find. */
export function locateMissingFilters(
  error: unknown,
  { settings, originOf }: Pick<LoadedSettings, 'settings' | 'originOf'>,
): unknown {
  const lines = requiredFilters(settings.gateway)
    .filter(({ message }) => messageOf(error).includes(message))
    .map(({ path, message }) => `${describeOrigin(originOf(path))}: ${message}`);
  return lines.length > 0 ? new SettingsError(lines.map(printable).join('\n')) : error;
}

function limitTrial(owner: Finding['path'], { rateLimit }: EdgeSettings): Trial {
  return [
    [...owner, 'rateLimit'],
    () => (rateLimit || []).map(({ when }) => new PathPattern(when.path ?? '/')),
  ];
}

function faultOf([path, use]: Trial): Finding[] {
  try {
    use();
    return [];
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    return [{ path: ['gateway', ...path], message: error.message }];
  }
}
