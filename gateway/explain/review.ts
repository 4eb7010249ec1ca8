import { SettingsError } from '../../core/errors.js';
import type { LoadedSettings } from '../../core/settings/load.js';
import { describeOrigin } from '../../core/settings/model/origin.js';
import type { EdgeSettings } from '../../core/settings/schema/edge.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { PathPattern } from '../http/pattern.js';
import { Peers } from '../http/peer.js';
import { hostPattern } from '../routing/conditions.js';
import { pathOf } from '../routing/route.js';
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
  const faults = trials(settings).flatMap(faultOf);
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
      [['routes', at, 'path'], () => new PathPattern(pathOf(route))],
      [['routes', at, 'hosts'], () => route.hosts?.map(hostPattern)],
      limitTrial(['routes', at], route),
    ]),
  ];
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
