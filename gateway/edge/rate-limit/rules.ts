import { AddressList, callerNetwork } from '../../../core/address-list.js';
import { digest } from '../../../core/secret.js';
import type { RateLimitSettings } from '../../../core/settings/schema/edge.js';
import type { FilterContext } from '../../filters/filter.js';
import { RequestPath } from '../../http/path.js';
import { PathPattern, type Segments } from '../../http/pattern.js';
import { pathReadings } from '../../http/readings.js';
import { foldCase, methodSet, percentDecode } from '../../http/spelling.js';
import { traitReader } from '../common/caller-trait.js';
import type { Claim } from './counter.js';

/** Whether it holds, for each way in which the target may read the request. */
type LimitCondition = (context: FilterContext) => readonly boolean[];

/** One limit, ready to say whether and under which key it counts a request. */
export interface LimitRule {
  readonly settings: RateLimitSettings;
  /** Whether any reading of the request meets its conditions. */
  applies(context: FilterContext): boolean;
  /** Whether every reading does. Only then may it excuse the request from other limits. */
  surelyApplies(context: FilterContext): boolean;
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
      applies: (context) => conditions.every((holds) => holds(context).includes(true)),
      surelyApplies: (context) => conditions.every((holds) => !holds(context).includes(false)),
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

function conditionsOf({ ip, user, method, path, upstreamPath }: RateLimitSettings['when']): LimitCondition[] {
  const addresses = ip && new AddressList(ip);
  const methods = method && methodSet(method);
  const pattern = path === undefined ? undefined : new PathPattern(path.trim());
  const conditions: (LimitCondition | undefined)[] = [
    addresses && (({ request }) => [addresses.has(request.clientAddress) === true]),
    user && (({ state }) => [user.includes(state.identity?.subject ?? 'anonymous')]),
    // An earlier filter may have changed the method.
    methods &&
      (({ request }) => [request.method, ...request.readings.methods].map((each) => methods.has(each))),
    pattern && (({ request }) => request.readings.paths.map((each) => pattern.resembles(each))),
    upstreamPath ? upstreamCondition(upstreamPath) : undefined,
  ];
  return conditions.filter((condition) => condition !== undefined);
}

function upstreamCondition(written: string): LimitCondition {
  const start = foldCase(percentDecode(`/${written.trim()}`.replace(/\/+/g, '/')));
  const holds = ({ segments }: Segments): boolean => foldCase(`/${segments.join('/')}/`).startsWith(start);
  return ({ request }) => pathReadings(RequestPath.parse(request.path), 0).map(holds);
}
