import type { RateLimitSettings } from '../../../core/settings/schema/edge.js';
import type { Filter, FilterContext } from '../../filters/filter.js';
import { ORDER } from '../common/order.js';
import type { Limiter, LimitVerdict } from './limiter.js';
import type { LimitRule } from './rules.js';

const HEADERS = {
  limit: 'ratelimit-limit',
  remaining: 'ratelimit-remaining',
  reset: 'ratelimit-reset',
  resetUnitMs: 1000,
};
const SPRING_HEADERS = {
  limit: 'x-ratelimit-limit',
  remaining: 'x-ratelimit-remaining',
  reset: 'x-ratelimit-reset',
  resetUnitMs: 1,
};

/**
 * `rateLimit: { limit: 100, window: 1m, by: ip }`. On a route with `auth`, limits by address run before it,
 * and so slow down guessing; the others run after it, so strangers cannot use up what is meant for users.
 */
export function rateLimitFilters(rules: readonly LimitRule[], hasAuth: boolean, limiter: Limiter): Filter[] {
  // `last` makes the list one ordered whole, which cannot be cut in two.
  const separable = hasAuth && !rules.some(({ settings }) => settings.last);
  const early = rules.filter(({ settings }) => separable && isByAddress(settings));
  const late = rules.filter((rule) => !early.includes(rule));
  return [
    ...(early.length > 0 ? [limitFilter('rate-limit-by-ip', ORDER.rateLimitBeforeAuth, early, limiter)] : []),
    ...(late.length > 0 ? [limitFilter('rate-limit', ORDER.rateLimit, late, limiter)] : []),
  ];
}

function isByAddress({ by, when }: RateLimitSettings): boolean {
  const needsIdentity = by.some(
    (trait) => trait === 'user' || trait === 'key' || /^header:x-identity-/i.test(trait),
  );
  return by.includes('ip') && !needsIdentity && when.user === undefined;
}

function limitFilter(name: string, order: number, rules: readonly LimitRule[], limiter: Limiter): Filter {
  return {
    name,
    phase: 'pre',
    order,
    summary: rules.map(({ settings }) => summaryOf(settings)).join('; '),
    run(context) {
      const applying = rulesFor(context, rules);
      if (applying.length === 0) return undefined;
      const claims = applying.map((rule) => rule.claim(context));
      const outcome = limiter.admit(claims, context.remainingMs());
      if ('admitted' in outcome) return announce(context, applying, outcome);
      context.onEnd(outcome.cancel);
      return outcome.verdict.then((verdict) => announce(context, applying, verdict));
    },
  };
}

function rulesFor(context: FilterContext, rules: readonly LimitRule[]): LimitRule[] {
  const applying = rules.filter((rule) => rule.applies(context));
  const last = applying.findIndex((rule) => rule.settings.last && rule.surelyApplies(context));
  return last < 0 ? applying : applying.slice(0, last + 1);
}

function announce(context: FilterContext, rules: readonly LimitRule[], verdict: LimitVerdict): void {
  if (context.hungUp) return;
  const settings = rules[verdict.claimIndex]?.settings;
  if (settings && settings.headers !== 'none') setLimitHeaders(context, settings, verdict);
  if (verdict.admitted) return;
  const retryAfter = Math.max(1, Math.ceil(verdict.resetMs / 1000));
  context.refuse(429, `Too many requests. Try again in ${retryAfter} s.`, { 'retry-after': retryAfter });
}

function setLimitHeaders(
  { response }: FilterContext,
  settings: RateLimitSettings,
  verdict: LimitVerdict,
): void {
  const { limit, remaining, reset, resetUnitMs } = settings.headers === 'spring' ? SPRING_HEADERS : HEADERS;
  const tighterSoFar = Number(response.headers.get(remaining)) < verdict.remaining;
  if (tighterSoFar) return;
  response.headers.set(limit, settings.limit);
  response.headers.set(remaining, verdict.remaining);
  response.headers.set(reset, Math.ceil(verdict.resetMs / resetUnitMs));
}

function summaryOf({ limit, window, by, queue, when }: RateLimitSettings): string {
  const conditions = Object.entries(when).map(([key, value]) => ` when ${key} is ${value}`);
  const waiting = queue > 0 ? `, with a queue of ${queue}` : '';
  return `${limit} in ${window / 1000} s by ${by.join(' and ') || 'all callers together'}${conditions.join('')}${waiting}`;
}
