import { z } from 'zod';
import { parseOptions } from '../../core/settings/options.js';
import { type Filter, PHASES } from './filter.js';

type Method = Filter['run'];
const method = z.custom<Method>((value) => typeof value === 'function', 'expected a function');

const filterSchema = z.object(
  {
    name: z.string({ error: 'expected a name' }).min(1, 'expected a name'),
    phase: z.enum(PHASES, { error: `expected one of ${PHASES.join(', ')}` }),
    order: z.number({ error: 'expected a number' }).optional(),
    routes: z.array(z.string(), { error: 'expected a list of route ids' }).optional(),
    summary: z.string().optional(),
    when: method.optional(),
    run: method,
  },
  { error: 'expected a filter: an object with a name, a phase and a run function' },
);

/** Checks what came from JavaScript or from a file. `source` opens the message of the SettingsError. */
export function checkedFilter(source: string, candidate: unknown): Filter {
  const { when, run, ...facts } = parseOptions(source, filterSchema, candidate);
  return {
    ...facts,
    // Called on the original, which may be an instance of a class.
    when: when && ((context) => Boolean(when.call(candidate, context))),
    run: (context) => run.call(candidate, context),
  };
}
