import { z } from 'zod';
import {
  BREAKERS_WORST_FIRST,
  type CallerReport,
  LONGEST_REPORTED_NAME,
  MOST_REPORTED_INSTANCES,
  MOST_REPORTED_SERVICES,
} from '../../core/insight.js';

/** Holds the most services and instances of a report, with names of 100 characters. */
export const MOST_REPORT_BYTES = 512 * 1024;

const name = z.string().min(1).max(LONGEST_REPORTED_NAME);
const quantity = z.number().min(0).max(1e12);
const counts = { calls: quantity, errors: quantity };
const hasNoMoreErrorsThanCalls = ({ calls, errors }: { calls: number; errors: number }): boolean =>
  errors <= calls;
const TOO_MANY_ERRORS = 'expected no more errors than calls';

const instance = z
  .object({ id: name, ...counts, ejected: z.boolean().default(false) })
  .refine(hasNoMoreErrorsThanCalls, TOO_MANY_ERRORS);

const sighting = z
  .object({
    service: name.toLowerCase(),
    ...counts,
    meanMs: quantity.default(0),
    slowestMs: quantity.default(0),
    breaker: z.enum(BREAKERS_WORST_FIRST).default('closed'),
    endedFailing: z.boolean().default(false),
    instances: z.array(instance).max(MOST_REPORTED_INSTANCES).default([]),
  })
  .refine(hasNoMoreErrorsThanCalls, TOO_MANY_ERRORS);

/** Unknown fields are dropped, so that a later client's reports still count. */
export const reportBody = z.object({
  process: name.describe(
    'Tells the processes of one service apart. A report replaces the last with this name.',
  ),
  periodMs: z.number().min(1).describe('The time that the counts cover.'),
  page: z
    .url({ protocol: /^https?$/ })
    .max(LONGEST_REPORTED_NAME)
    .optional()
    .describe("The address of the caller's own dashboard."),
  services: z.array(sighting).max(MOST_REPORTED_SERVICES),
}) satisfies z.ZodType<CallerReport>;
