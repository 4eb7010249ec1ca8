import { z } from 'zod';
import type { Rule } from '../../client/balancing/rules.js';
import type { Clock } from '../../core/clock.js';
import { parseOptions } from '../../core/settings/options.js';
import { LoadedModules } from './loaded-modules.js';

/** The user's own balancing rule for a service, if it has one. */
export type RuleFor = (service: string) => Rule | undefined;

const rulesSchema = z.record(
  z.string(),
  z.custom<Rule>((value) => typeof value === 'function', 'expected a function'),
  { error: 'expected rules by service name, such as { orders: (candidates) => candidates[0] }' },
);

/** For the module that `gateway.rules` names. */
export function ruleModules(clock: Clock): LoadedModules<RuleFor> {
  return new LoadedModules((file, exported): RuleFor => {
    const named = Object.entries(parseOptions(file, rulesSchema, exported));
    const rules = new Map(named.map(([service, rule]) => [service.toLowerCase(), rule]));
    return (service) => rules.get(service) ?? rules.get('default');
  }, clock);
}
