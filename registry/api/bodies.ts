import { z } from 'zod';
import { longestSilenceMs } from '../../core/check.js';
import { messageOf } from '../../core/errors.js';
import { LONGEST_REASON, shortReason } from '../../core/insight.js';
import { STATUSES } from '../../core/instance.js';
import { DEFAULT_LEASE_MS, RENEWALS_PER_LEASE } from '../../core/protocol.js';
import {
  type CheckSettings,
  checkSchema,
  DEFAULT_CHECK_INTERVAL_MS,
  toCheck,
} from '../../core/settings/schema/check.js';
import { decimal, duration, flag, integer, text } from '../../core/settings/schema/values.js';
import { hostPort, isRecord, unmapped } from '../../core/text.js';
import { Refusal } from '../table/errors.js';
import type { LeaseRequest } from '../table/lease.js';

const SHORTEST_LEASE_MS = 100;
const LONGEST_LEASE_MS = 86_400_000;
const LONGEST_KEEP_MS = 30 * 86_400_000;
/** Enough to fix a request by, and a body full of mistakes does not come back larger. */
const LONGEST_COMPLAINT = 500;

/** Like `z.record`, which drops a key named `__proto__`. Here it is a key like any other. */
function pairs<Value>(value: z.ZodType<Value>, types: string[]): z.ZodType<Record<string, Value>> {
  return z
    .preprocess(
      (input) => (isRecord(input) ? new Map(Object.entries(input)) : input),
      z.map(z.string(), value, { error: 'expected an object of text values' }),
    )
    .transform((entries) => Object.fromEntries(entries))
    .meta({ type: 'object', additionalProperties: { type: types } });
}

const notAnObject = {
  error: ({ code }: { code?: string }) => (code === 'invalid_type' ? 'expected a JSON object' : undefined),
};

const weight = decimal(0, 10_000);

export const registrationBody = z.strictObject(
  {
    id: text.optional().describe('Unique within the service. Default: `host:port`.'),
    host: z.string().optional().describe('Default: the address that the request came from.'),
    port: integer(1, 65_535),
    secure: flag.prefault(false).describe('Whether the port speaks HTTPS.'),
    status: z.enum(STATUSES).prefault('UP'),
    reason: z
      .string()
      .optional()
      .describe(`Why it has that status. The first ${LONGEST_REASON} characters are kept.`),
    zone: text.nullable().prefault(null),
    weight: weight.prefault(1).describe('Its share of calls relative to the others.'),
    metadata: pairs(text, ['string']).optional(),
    lease: duration
      .refine((ms) => ms >= SHORTEST_LEASE_MS && ms <= LONGEST_LEASE_MS, 'expected from 100ms to 1d')
      .optional()
      .meta({ usualDefault: DEFAULT_LEASE_MS })
      .describe(
        'Milliseconds, or text such as `15s`. It is evicted after this long without a renewal. Default: 15 s, ' +
          'or longer if its check is slow or patient.',
      ),
    renewalInterval: duration
      .optional()
      .describe('How often it means to renew. Default: a third of the lease.'),
    renewInterval: duration.optional().describe("The library's name for `renewalInterval`."),
    check: checkSchema.optional().describe('Has the registry probe it. Any answer renews its lease.'),
  },
  notAnObject,
);

export const overrideBody = z.strictObject(
  {
    status: z.enum(STATUSES),
    keep: duration
      .refine((ms) => ms <= LONGEST_KEEP_MS, 'expected at most 30d')
      .optional()
      .describe('For how long the override outlives its record, such as `1h`. Default: it ends with it.'),
  },
  notAnObject,
);
export const weightBody = z.strictObject({ weight }, notAnObject);
export const metadataBody = pairs(text.nullable(), ['string', 'null']);

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** Reads JSON whatever the declared type, so that a plain `curl -d` works. */
export function readBody<Value>(schema: z.ZodType<Value>, body: unknown): Value {
  let json: unknown;
  try {
    json = JSON.parse(body instanceof Buffer ? utf8.decode(body) : '');
  } catch (error) {
    throw new Refusal(400, `The body is not JSON: ${messageOf(error)}`);
  }
  const result = schema.safeParse(json);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => `${path.join('.') || 'body'}: ${message}`);
  throw new Refusal(400, problems.join('; ').slice(0, LONGEST_COMPLAINT));
}

/** `from` has what the request says outside its body: the names in its path, and its sender's address. */
export function readRegistration(
  body: unknown,
  from: {
    service: string;
    id?: string;
    address: string;
    reason?: string | undefined;
    check?: string | undefined;
  },
): LeaseRequest {
  const fields = readBody(registrationBody, body);
  const { port, secure, status, zone, weight, metadata = {} } = fields;
  const asked = fields.check ?? (from.check === undefined ? undefined : readCheck(from.check));
  const { lease = defaultLeaseMs(asked) } = fields;
  const usualIntervalMs = Math.round(lease / RENEWALS_PER_LEASE);
  const check = asked && toCheck(asked, Math.min(usualIntervalMs, DEFAULT_CHECK_INTERVAL_MS));
  if (check !== undefined && check.intervalMs >= lease)
    throw new Refusal(400, 'check.interval: expected less than the lease');
  const host = fields.host?.replace(/^\[(.*)\]$/, '$1') ?? unmapped(from.address);
  const { service, id = fields.id ?? hostPort(host, port) } = from;
  if (id !== (fields.id ?? id)) throw new Refusal(400, 'id: differs from the one in the path');
  return {
    instance: { id, service, host, port, secure, status, suspect: false, zone, weight, metadata },
    ownReason: shortReason(fields.reason ?? from.reason),
    durationMs: lease,
    renewalIntervalMs: fields.renewalInterval ?? fields.renewInterval ?? check?.intervalMs ?? usualIntervalMs,
    check,
  };
}

/** An evicted instance does not come back by itself, so its check must get to judge it first. */
function defaultLeaseMs(asked: CheckSettings | undefined): number {
  if (asked === undefined) return DEFAULT_LEASE_MS;
  const check = toCheck(asked);
  return Math.max(DEFAULT_LEASE_MS, RENEWALS_PER_LEASE * check.intervalMs, longestSilenceMs(check));
}

function readCheck(json: string): CheckSettings {
  return readBody(z.strictObject({ check: checkSchema }), Buffer.from(`{"check":${json}}`)).check;
}
