import { hash } from 'node:crypto';
import type { Random } from '../../core/clock.js';
import { type EdgeSettings, type SplitSettings, variantService } from '../../core/settings/schema/edge.js';
import type { Filter, FilterContext, Target } from '../filters/filter.js';
import { traitReader } from './common/caller-trait.js';
import { ORDER } from './common/order.js';
import type { Tallies } from './common/stats.js';

interface Variant {
  readonly name: string;
  /** It takes the draws, from 0 to 100, that are below this and not taken by an earlier variant. */
  readonly upTo: number;
  retarget(own: Target): Target;
}

/** `split: { orders-v2: 10 }`, or `split: { canary: { percent: 5, metadata: { version: '2' } } }`. */
export function splitFilter(
  split: SplitSettings,
  { splitBy, splitHeader }: EdgeSettings,
  { random, tallies }: { random: Random; tallies: Tallies },
): Filter {
  const rest = restOf(split);
  const variants = [...variantsOf(split), rest];
  const readCaller = splitBy ? traitReader(splitBy) : undefined;
  const choose = (context: FilterContext): Variant => {
    const asked = splitHeader && context.request.headers.get(splitHeader)?.toLowerCase();
    const forced = variants.find(({ name }) => name.toLowerCase() === asked);
    if (forced) return forced;
    const caller = readCaller?.(context);
    const draw = 100 * (caller === undefined ? random() : fractionOf(caller));
    return variants.find(({ upTo }) => draw < upTo) ?? rest;
  };
  const shares = Object.entries(split).map(([name, { percent }]) => `${percent}% to ${name}`);
  const terms = [splitBy && `sticky by ${splitBy}`, splitHeader && `forced by ${splitHeader}`];
  return {
    name: 'split',
    phase: 'pre',
    order: ORDER.split,
    summary: [...shares, ...terms].filter(Boolean).join(', '),
    run(context) {
      const variant = choose(context);
      tallies.variant(context.route.id, variant.name).requests += 1;
      context.target = variant.retarget(context.target);
    },
  };
}

function variantsOf(split: SplitSettings): Variant[] {
  let upTo = 0;
  return Object.entries(split).map(([name, variant]) => {
    const { metadata } = variant;
    const service = variantService(name, variant);
    const retarget = (own: Target): Target => {
      if (service !== undefined) return { kind: 'service', service, preferMetadata: metadata };
      return own.kind === 'service' ? { ...own, preferMetadata: metadata } : own;
    };
    upTo += variant.percent;
    return { name, upTo, retarget };
  });
}

/** The route's own share. It keeps off the instances of its canaries, which would else get more than theirs. */
function restOf(split: SplitSettings): Variant {
  const exceptMetadata = Object.values(split).flatMap(({ service, metadata }) =>
    service === undefined && metadata ? [metadata] : [],
  );
  const retarget = (own: Target): Target =>
    own.kind === 'service' && exceptMetadata.length > 0 ? { ...own, exceptMetadata } : own;
  return { name: 'default', upTo: 100, retarget };
}

/** The same on every gateway and route, so a caller stays put and a growing share keeps those it had. */
function fractionOf(caller: string): number {
  return hash('sha256', caller, 'buffer').readUInt32BE() / 2 ** 32;
}
