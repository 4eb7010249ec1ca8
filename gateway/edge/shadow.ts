import type { Random } from '../../core/clock.js';
import type { GrpcStatus } from '../../core/grpc.js';
import type { ShadowSettings } from '../../core/settings/schema/edge.js';
import type { Filter, FilterContext } from '../filters/filter.js';
import { ORDER } from './common/order.js';
import type { ShadowStats, Tallies } from './common/stats.js';

type Status = number | GrpcStatus;

/** `shadow: orders-next`. The real call never waits for the copy, and never learns how it went. */
export function shadowFilter(
  settings: ShadowSettings,
  { random, tallies }: { random: Random; tallies: Tallies },
): Filter {
  return {
    name: 'shadow',
    phase: 'route',
    order: ORDER.shadow,
    summary: `copies ${settings.percent}% to ${settings.service}`,
    when: ({ request }) => !request.upgrade && random() * 100 < settings.percent,
    run(context) {
      const stats = tallies.shadow(context.route.id, settings.service);
      if (stats.inFlight < settings.maxInFlight) void copy(context, settings, stats);
      else stats.skipped += 1;
    },
  };
}

async function copy(context: FilterContext, settings: ShadowSettings, stats: ShadowStats): Promise<void> {
  const { service, maxBodySize, timeout } = settings;
  const realStatus = new Promise<Status | undefined>((resolve) =>
    context.onEnd(() => resolve(statusOf(context))),
  );
  stats.inFlight += 1;
  try {
    const body = await context.request.copyBody(maxBodySize);
    if (body === undefined) {
      stats.skipped += 1;
      return;
    }
    const target = { kind: 'service', service } as const;
    const reply = await context.send({ target, body, timeoutMs: timeout, discardBody: true });
    const status = reply.grpcStatus ?? reply.status;
    // Not awaited: a real answer that streams for an hour must not hold the copy's place.
    void realStatus.then((real) => compare(real, status, stats));
  } catch {
    stats.failed += 1;
  } finally {
    stats.inFlight -= 1;
  }
}

/** A caller who left before its status came leaves nothing to compare with. A gRPC status comes last. */
function statusOf({ response, grpcStatus, hungUp }: FilterContext): Status | undefined {
  if (grpcStatus !== undefined) return hungUp ? undefined : grpcStatus;
  return response.status || undefined;
}

function compare(realStatus: Status | undefined, shadowStatus: Status, stats: ShadowStats): void {
  if (realStatus === shadowStatus) stats.matched += 1;
  else if (realStatus !== undefined) stats.mismatched += 1;
}
