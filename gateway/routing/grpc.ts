import { HttpError } from '../http/errors.js';
import { RequestPath } from '../http/path.js';
import type { RequestFacts } from '../http/readings.js';
import { hostName } from '../http/spelling.js';
import { type Match, noRoute, type RouteTable } from './table.js';

/**
 * Decides where a gRPC call goes. Its path is `/package.Service/Method` and cannot be given a prefix. So it may name
 * its service by its authority instead, and that path reaches the target whole.
 */
export function matchGrpc(
  table: RouteTable,
  written: string,
  request: RequestFacts,
  viaTrustedProxy = false,
): Match {
  try {
    return matchCall(table, written, request, viaTrustedProxy);
  } catch (error) {
    if (!(error instanceof HttpError) || error.status !== 404) throw error;
    throw new HttpError(404, 'No route matches this call, by its path or by its authority.', {
      cause: error.cause,
    });
  }
}

function matchCall(
  table: RouteTable,
  written: string,
  request: RequestFacts,
  viaTrustedProxy: boolean,
): Match {
  const { automatic, gateway } = table;
  const sent = RequestPath.parse(written, gateway.removeSemicolonContent);
  const first = table.firstRouteFor(sent, request);
  const isTaken = first !== undefined && !first.automatic && first.rank < table.automaticRank;
  const service = hostName(request.headers.host ?? '');
  const named = isTaken ? undefined : automatic.of(service);
  if (named !== undefined) {
    const authorityPrefix = gateway.contextPath + gateway.prefix + encodeURI(automatic.pathOf(service));
    const aliased = table.match(authorityPrefix + sent.encoded, request, viaTrustedProxy);
    if (aliased.route !== named) throw noRoute(`route ${aliased.route.id} hides that of ${service}`);
    return { ...table.unstripped(aliased, sent, sent, viaTrustedProxy), authorityPrefix };
  }
  if (first === undefined)
    throw noRoute(
      `${service} has no automatic route, as ${automatic.whyClosed(service) ?? 'it is not known'}`,
    );
  const match = table.match(written, request, viaTrustedProxy);
  if (sent.segments.length !== 2 || match.prefix === '' || first.rewrite !== undefined) return match;
  // The target gets what it would for this path, so whatever guards this path must hold.
  return table.unstripped(match, sent, RequestPath.parse(match.prefix + sent.encoded), viaTrustedProxy);
}
