import { isGrpcType } from '../../core/grpc.js';
import type { Router } from '../edge/router.js';
import { HttpError } from '../http/errors.js';
import { isProbe } from '../http/health-path.js';
import { writtenSegments } from '../http/pattern.js';
import type { RequestFacts } from '../http/readings.js';
import { inRunningOrder } from '../routing/chain.js';
import { matchGrpc } from '../routing/grpc.js';
import { serviceOf, servicesKey } from '../routing/route.js';
import type { Match } from '../routing/table.js';
import type { Probe, Refused, Routed, SkippedRoute } from './explanation.js';
import { changedQuery, routeDetails } from './route-details.js';

const URL_PARTS = /^(?:https?:\/\/([^/?#]*))?([^?#]*)(\?[^#]*)?/i;

/** Asks the route table where a request would go, and why not elsewhere. */
export function explainRouting(router: Router, { method, url, headers }: Probe): Routed | Refused {
  const [, host, written, query = ''] = URL_PARTS.exec(asSent(url)) ?? [];
  const path = written || '/';
  if (isProbe(path, router.settings.gateway.healthPath))
    return {
      status: 200,
      message: 'This is gateway.healthPath, which comes before every route.',
      skipped: [],
    };
  const request = {
    method: method.toUpperCase(),
    url: path + query,
    headers: host ? { host, ...headers } : headers,
    // The first route of a weighted group is drawn, so that the answer is the same each time.
    circumstances: { address: headers['x-forwarded-for'] ?? '127.0.0.1', wallMs: Date.now(), draw: () => 0 },
  };
  try {
    if (request.method === 'POST' && isGrpcType(headers['content-type']))
      return routed(router, matchGrpc(router.table, path, request), query, []);
    const match = router.table.match(path, request);
    return routed(router, match, query, skippedRoutes(router, path, request, match.route.rank));
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    const { status, message, cause } = error;
    if (typeof cause === 'string')
      return { status, message: `${message.slice(0, -1)}: ${cause}.`, skipped: [] };
    const skipped = status === 404 ? skippedRoutes(router, path, request, Number.POSITIVE_INFINITY) : [];
    return { status, message, skipped };
  }
}

/** Percent-encodes what a client could not have sent as it is. */
function asSent(url: string): string {
  return url
    .trim()
    .replace(/[^!-~]+/g, (text) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'));
}

function routed(router: Router, match: Match, query: string, skipped: SkippedRoute[]): Routed {
  const { route, upstreamPath } = match;
  const { settings, target } = route;
  return {
    route: route.id,
    pattern: route.pattern,
    index: route.automatic ? null : router.settings.gateway.routes.indexOf(settings),
    service: serviceOf(settings) ?? null,
    url: settings.url ?? null,
    forward: target.kind === 'local' ? route.basePath || '/' : null,
    servicesKey: servicesKey(router.settings.services, route, target),
    ...routeDetails(match),
    path: upstreamPath + changedQuery(match, query),
    skipped,
    filters: inRunningOrder(router.filtersOn(settings)).map((filter) => ({
      name: filter.name,
      phase: filter.phase,
      order: filter.order ?? 0,
      disabled: router.isDisabled(filter),
      summary: filter.summary ?? null,
    })),
    withheldHeaders: [...route.withheldHeaders],
  };
}

function skippedRoutes(
  { table, settings }: Router,
  written: string,
  request: RequestFacts,
  rank: number,
): SkippedRoute[] {
  const path = table.normalise(written);
  const { prefix } = settings.gateway;
  const tried = table.configured
    .filter((route) => route.rank < rank)
    .map((route) => ({
      route: route.id,
      pattern: route.pattern,
      reason: route.mismatch(path, request) ?? '',
    }));
  if (rank <= table.automaticRank) return tried;
  const prefixSegments = writtenSegments(prefix);
  const name = path.segments[prefixSegments.length] ?? '';
  const closed = table.automatic.whyClosed(name);
  const absent = closed ? `${name} has none, because ${closed}` : `no known service is routed at /${name}`;
  const reason = path.startsWith(prefixSegments) ? absent : `the path does not start with ${prefix}`;
  return [...tried, { route: '(automatic)', pattern: `${prefix}/<service>/**`, reason }];
}
