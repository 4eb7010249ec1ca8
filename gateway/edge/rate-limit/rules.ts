import { unescape as percentDecode } from 'node:querystring';
import { digest } from '../../../core/secret.js';
import type { RateLimitSettings } from '../../../core/settings/schema/edge.js';
import type { FilterContext } from '../../filters/filter.js';
import { AddressList, callerNetwork } from '../../http/address-list.js';
import { PathPattern, segmentsOf } from '../../http/pattern.js';
import { traitReader } from '../common/caller-trait.js';
import type { Claim } from './counter.js';

type Condition = (context: FilterContext) => boolean;

/** One limit, ready to say whether and under which key it counts a request. */
export interface LimitRule {
  readonly settings: RateLimitSettings;
  readonly applies: Condition;
  claim(context: FilterContext): Claim;
}

/**
 * A rule is named after what it counts, not after its place in the file or its `limit`. So its counts carry
 * over a reload that moves or raises it, and gateways agree on its keys. `owner` is null for the gateway.
 */
export function rulesOf(limits: readonly RateLimitSettings[], owner: string | null): LimitRule[] {
  const meanings = limits.map(({ window, by, when }) => JSON.stringify([owner, window, by, when]));
  return limits.map((settings, index) => {
    const earlierTwins = meanings.slice(0, index).filter((meaning) => meaning === meanings[index]).length;
    const name = digest(`${meanings[index]}${earlierTwins}`).slice(0, 12);
    const { limit, window: windowMs, queue } = settings;
    const conditions = conditionsOf(settings.when);
    const readKey = keyReader(settings.by);
    return {
      settings,
      applies: (context) => conditions.every((holds) => holds(context)),
      claim: (context) => ({ key: `${name}:${readKey(context)}`, limit, windowMs, queue }),
    };
  });
}

function keyReader(traits: readonly string[]): (context: FilterContext) => string {
  const readers = traits.map(traitReader);
  // A request without the trait counts under its address, in a form that no header can imitate.
  const valuesOf = (context: FilterContext): unknown[] =>
    readers.map((read) => read(context) ?? [callerNetwork(context.request.clientAddress)]);
  if (traits.every((trait) => trait === 'ip' || trait === 'route'))
    return (context) => valuesOf(context).join(':');
  return (context) => digest(JSON.stringify(valuesOf(context)));
}

function conditionsOf({ ip, user, method, path, upstreamPath }: RateLimitSettings['when']): Condition[] {
  const addresses = ip && new AddressList(ip);
  const pattern = path === undefined ? undefined : new PathPattern(path.toLowerCase());
  const conditions: (Condition | undefined)[] = [
    addresses && (({ request }) => addresses.has(request.clientAddress) === true),
    user && (({ state }) => user.includes(state.identity?.subject ?? 'anonymous')),
    method && (({ request }) => method.includes(request.method)),
    pattern && (({ request }) => pattern.matches(segmentsOf(request.matchedPath.toLowerCase()))),
    upstreamPath ? ({ request }) => decoded(request.path).startsWith(upstreamPath) : undefined,
  ];
  return conditions.filter((condition) => condition !== undefined);
}

/** As the upstream will read it, so that `/%6cogin` and `/a;x/b` count as `/login` and `/a/b`. */
function decoded(path: string): string {
  return percentDecode(path.replace(/;[^/]*/g, '')).replace(/\/{2,}/g, '/');
}
