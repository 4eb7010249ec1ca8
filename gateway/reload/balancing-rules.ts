import { z } from 'zod';
import type { Rule } from '../../client/balancing/rules.js';
import type { Clock } from '../../core/clock.js';
import { parseOptions } from '../../core/settings/options.js';
import { importDefault } from './user-code.js';

/** The user's own balancing rule for a service, if it has one. */
export type RuleFor = (service: string) => Rule | undefined;

const rulesSchema = z.record(
  z.string(),
  z.custom<Rule>((value) => typeof value === 'function', 'expected a function'),
  { error: 'expected rules by service name, such as { orders: (candidates) => candidates[0] }' },
);

/** Reads the module that `gateway.rules` names. */
export async function loadRules(file: string, clock: Clock): Promise<RuleFor> {
  const exported = parseOptions(file, rulesSchema, await importDefault(file, clock));
  const rules = new Map(Object.entries(exported).map(([service, rule]) => [service.toLowerCase(), rule]));
  return (service) => rules.get(service) ?? rules.get('default');
}
