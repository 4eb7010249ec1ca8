import { isIP } from 'node:net';
import { z } from 'zod';
import { text } from './values.js';

/** RFC 9110's `token`: what a header name, a cookie name or a method may hold. */
const TOKEN = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i;

export const headerName = z
  .string({ error: 'expected a header name' })
  .trim()
  .regex(TOKEN, 'expected a header name')
  .toLowerCase()
  .meta({ expected: 'a header name' });

export const headerValue = text.refine(
  (value) => /^[\t\x20-\x7e\x80-\xff]*$/.test(value),
  'expected a header value: Latin-1 text on one line',
);

export const methodName = z
  .string({ error: 'expected an HTTP method' })
  .trim()
  .regex(TOKEN, 'expected an HTTP method')
  .toUpperCase()
  .meta({ expected: 'an HTTP method' });

export const serviceName = text.pipe(z.string().trim().min(1, 'expected a service name').toLowerCase());

export const filePath = z
  .string({ error: 'expected a file name' })
  .min(1, 'expected a file name')
  .meta({ expected: 'a file name', path: true });

function isAddressRange(value: string): boolean {
  const [, address = '', bits = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(value) ?? [];
  const family = isIP(address);
  return family !== 0 && Number(bits) <= (family === 4 ? 32 : 128);
}

const ADDRESS_RANGE = 'an IP address or a CIDR range such as 10.0.0.0/8';
export const addressRange = z
  .string({ error: `expected ${ADDRESS_RANGE}` })
  .trim()
  .refine(isAddressRange, `expected ${ADDRESS_RANGE}`)
  .meta({ expected: ADDRESS_RANGE });

/** Names something that tells callers apart: one of `words`, `header:NAME` or `cookie:NAME`. */
export function callerTrait(words: readonly string[]): z.ZodString {
  const expected = `${words.join(', ')}, header:NAME or cookie:NAME`;
  const isTrait = (value: string): boolean =>
    words.includes(value) || TOKEN.test(/^(?:header|cookie):(.+)$/.exec(value)?.[1] ?? '');
  return z
    .string({ error: `expected ${expected}` })
    .trim()
    .refine(isTrait, `expected ${expected}`)
    .meta({ expected });
}

/** A setting that a route can turn off with `false`. A mistake is reported against the setting itself. */
export function orFalse<Setting extends z.ZodType>(
  setting: Setting,
): z.ZodUnion<[z.ZodLiteral<false>, Setting]> {
  const describe = ({ path, message }: z.core.$ZodIssue): string =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message;
  return z.union([z.literal(false), setting], {
    error: (issue) =>
      issue.code === 'invalid_union' ? issue.errors[1]?.map(describe).join('; ') : undefined,
  });
}

/** An object that may also be written as the value of its main key alone. */
export function shorthand<Full extends z.ZodType>(
  mainKey: string,
  full: Full,
): z.ZodType<z.output<Full>, z.input<Full> | string | number> {
  const expand = (value: z.input<Full> | string | number): unknown =>
    typeof value === 'string' || typeof value === 'number' ? { [mainKey]: value } : value;
  return z.preprocess(expand, full).meta({ shorthand: mainKey });
}
