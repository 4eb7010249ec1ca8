import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import type { FallbackSettings, RouteSettings } from '../../core/settings/schema/route.js';
import { type FallbackOptions, fallback } from '../filters/fallback.js';
import type { Filter } from '../filters/filter.js';

/** The fixed fallbacks of the settings that can apply on a route. */
export function fixedFallbacks(route: RouteSettings, { fallbacks }: GatewaySettings): Filter[] {
  if (route.fallback !== undefined) return [fixed(route.fallback, 'on this route', { routes: [route.id] })];
  // All services' are kept, because a split or a filter may send the request to any of them.
  return Object.entries(fallbacks).map(([service, settings]) =>
    service === 'default'
      ? fixed(settings, 'to any service', {})
      : fixed(settings, `to ${service}`, { services: [service] }),
  );
}

function fixed(
  { status, headers, body }: FallbackSettings,
  where: string,
  scope: Partial<FallbackOptions>,
): Filter {
  const typed = isJson(body) ? { 'content-type': 'application/json; charset=utf-8', ...headers } : headers;
  const filter = fallback({ ...scope, answer: () => ({ status, headers: typed, body }) });
  return { ...filter, summary: `answers ${status} when a call ${where} fails` };
}

function isJson(body: unknown): boolean {
  if (typeof body !== 'string' || !/^\s*[[{]/.test(body)) return false;
  try {
    JSON.parse(body);
    return true;
  } catch {
    return false;
  }
}
