import type { LoadedSettings } from '../../core/settings/load.js';
import { describeOrigin, writtenKey } from '../../core/settings/model/origin.js';
import type { Settings } from '../../core/settings/schema/index.js';
import { settingsFor, stickyOf } from '../../core/settings/schema/services.js';
import { isRetryable } from '../routing/route.js';
import type { ExplainedSetting, Explanation, Refused, Routed } from './explanation.js';

type Path = readonly (string | number)[];
type Row = [name: string, value: string, path: Path];

/** Adds the timeouts and retries that would apply, each with the place it was set. */
export function withSettings(
  routing: Routed | Refused,
  settings: Settings,
  loaded: LoadedSettings,
): Explanation {
  if ('status' in routing) return routing;
  const { index } = routing;
  const isSourced = index !== null && index >= loaded.settings.gateway.routes.length;
  const originOf = (path: Path): string => {
    if (isSourced && path[1] === 'routes') return 'route source';
    const origin = loaded.originOf(path);
    const key = writtenKey(origin);
    return key === undefined ? describeOrigin(origin) : `${describeOrigin(origin)} (${key})`;
  };
  const rows = routing.service === null && routing.url === null ? [] : callSettings(routing, settings);
  return {
    ...routing,
    origin: index === null ? 'automatic' : originOf(['gateway', 'routes', index]),
    settings: rows.map(([name, value, path]): ExplainedSetting => ({ name, value, origin: originOf(path) })),
  };
}

function callSettings({ index, servicesKey: name }: Routed, { gateway, services }: Settings): Row[] {
  const route = index === null ? gateway.automaticRoutes.each : gateway.routes[index];
  const routePath = index === null ? ['automaticRoutes', 'each'] : ['routes', index];
  const { timeout, connectTimeout, attemptTimeout, idleTimeout, hedgeAfter, rule, retry } = settingsFor(
    services,
    name,
  );
  const ofService = (key: string, value: string): Row => [key, value, ['services', name, ...key.split('.')]];
  const ofRoute = (key: string, value: string): Row => [
    key,
    value,
    ['gateway', ...routePath, ...key.split('.')],
  ];
  const own = route?.retry ?? {};
  const {
    attempts = retry.attempts,
    methods = retry.methods,
    statuses = retry.statuses,
    backoff = retry.backoff,
  } = own;
  const ofRetry = (key: string, value: string): Row =>
    (key in own ? ofRoute : ofService)(`retry.${key}`, value);
  const retryable = isRetryable(route, gateway);
  const ownRules: Row[] = gateway.rules ? [['rules', 'yours, where it has one', ['gateway', 'rules']]] : [];
  const retries = [
    ofRetry('attempts', String(attempts)),
    ofService('retry.sameInstance', String(retry.sameInstance)),
    ofRetry('methods', methods.join(', ') || 'none'),
    ofRetry('statuses', statuses.join(', ') || 'none'),
    ofService('retry.budget', `${retry.budget}%`),
    ofRetry('backoff', duration(backoff)),
    ofService('hedgeAfter', duration(hedgeAfter)),
  ];
  return [
    route?.timeout === undefined
      ? ofService('timeout', duration(timeout))
      : ofRoute('timeout', duration(route.timeout)),
    ofService('connectTimeout', duration(connectTimeout)),
    ofService('attemptTimeout', duration(attemptTimeout)),
    ofService('idleTimeout', duration(idleTimeout)),
    ofService('rule', rule),
    ...ownRules,
    ...(stickyOf(settingsFor(services, name))
      ? [ofService('sticky', 'a cookie keeps the caller on one instance')]
      : []),
    (route?.retryable ?? route?.retry) === undefined
      ? ['retryable', String(retryable), ['gateway', 'retryable']]
      : ofRoute('retryable', String(retryable)),
    ...(retryable ? retries : []),
  ];
}

function duration(ms: number): string {
  if (ms === 0) return 'off';
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}
