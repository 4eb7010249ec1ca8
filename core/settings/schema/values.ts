import { z } from 'zod';

// Files, environment variables and flags bring text, so each type here also reads its own spelling.

const MS_PER_UNIT: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const BYTES_PER_UNIT: Readonly<Record<string, number>> = { b: 1, kb: 2 ** 10, mb: 2 ** 20, gb: 2 ** 30 };
const BOOLEAN_WORDS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

/** Reads `12`, `"12"` or `"12unit"`. Anything else is NaN. */
function readQuantity(value: number | string, units: Readonly<Record<string, number>> = {}): number {
  if (typeof value === 'number') return value;
  const [, amount, unit = ''] = /^(-?\d+(?:\.\d+)?) ?([a-z]{0,2}|%)$/.exec(value.trim().toLowerCase()) ?? [];
  return Number(amount) * (unit === '' ? 1 : (units[unit] ?? Number.NaN));
}

type Quantity = z.ZodType<number, number | string>;

function quantity(
  expected: string,
  accepts: (amount: number) => boolean,
  units?: Readonly<Record<string, number>>,
): Quantity {
  const error = `expected ${expected}`;
  return z
    .union([z.number(), z.string()], { error })
    .transform((value, context) => {
      const amount = readQuantity(value, units);
      if (Number.isFinite(amount) && accepts(amount)) return amount;
      context.addIssue({ code: 'custom', message: error });
      return z.NEVER;
    })
    .meta({ expected });
}

/** Milliseconds, above zero. */
export const duration = quantity('a duration such as 250ms, 2s or 1m', (ms) => ms > 0, MS_PER_UNIT);
export const durationOrZero = quantity('a duration such as 0, 250ms or 2s', (ms) => ms >= 0, MS_PER_UNIT);
/** Bytes. */
export const size = quantity('a size such as 512, 64kb or 10mb', (bytes) => bytes >= 0, BYTES_PER_UNIT);

export function integer(min: number, max: number = Number.MAX_SAFE_INTEGER): Quantity {
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return quantity(`a whole number ${range}`, (n) => Number.isInteger(n) && n >= min && n <= max);
}

export function decimal(min: number, max: number): Quantity {
  return quantity(`a number from ${min} to ${max}`, (n) => n >= min && n <= max);
}

/** `10` or `10%`. */
export function percentUpTo(max: number): Quantity {
  return quantity(`a number from 0 to ${max}`, (n) => n >= 0 && n <= max, { '%': 1 });
}

export const httpVersion = quantity('1.1 or 2', (version) => version === 1.1 || version === 2);
export const port = integer(0, 65_535);
export const percent = percentUpTo(100);

export const flag: z.ZodType<boolean, boolean | string> = z
  .union([z.boolean(), z.string()], { error: 'expected true or false' })
  .transform((value, context) => {
    const read = typeof value === 'boolean' ? value : BOOLEAN_WORDS.get(value.trim().toLowerCase());
    if (read === undefined) context.addIssue({ code: 'custom', message: 'expected true or false' });
    return read ?? z.NEVER;
  })
  .meta({ expected: 'true or false' });

/** Text, also where YAML took `2` or `true` for something else. */
export const text = z
  .union([z.string(), z.number(), z.boolean()], { error: 'expected text' })
  .transform(String)
  .meta({ expected: 'text' });

/** Text that errors, logs and `explain` never show. */
export const secret = text.meta({ expected: 'text', secret: true });

export const httpUrl = z
  .string({ error: 'expected an http:// or https:// URL' })
  .trim()
  .refine((url) => /^https?:\/\//i.test(url) && URL.canParse(url), 'expected an http:// or https:// URL')
  .meta({ expected: 'a URL' });

/** A list, one item alone, or comma-separated text. */
export function list<Item extends z.ZodType>(
  item: Item,
): z.ZodType<z.output<Item>[], readonly z.input<Item>[] | z.input<Item> | string> {
  const items = (value: readonly z.input<Item>[] | z.input<Item> | string): unknown => {
    if (typeof value !== 'string') return Array.isArray(value) ? value : [value];
    return value
      .split(',')
      .map((part) => part.trim())
      .filter((part) => part !== '');
  };
  return z.preprocess(items, z.array(item));
}

/** A section that may also be written as `true` or `false`, which stands for its `enabled`. */
export function switchable<Section extends z.ZodType>(
  section: Section,
): z.ZodType<z.output<Section>, z.input<Section> | boolean> {
  const expand = (value: z.input<Section> | boolean): unknown =>
    typeof value === 'boolean' ? { enabled: value } : value;
  return z.preprocess(expand, section).meta({ shorthand: 'enabled' });
}

/** One item or a list of them, kept as written. Unlike in `list`, a comma is plain text. */
export function oneOrSeveral<Item extends z.ZodType>(item: Item): z.ZodUnion<[Item, z.ZodArray<Item>]> {
  return z.union([item, z.array(item).min(1, 'expected at least one')], {
    error(issue) {
      const faults = issue.code === 'invalid_union' ? issue.errors[Array.isArray(issue.input) ? 1 : 0] : [];
      return faults?.map(({ path, message }) => [...path, message].join(': '))[0];
    },
  });
}

/** The items of a `oneOrSeveral`. */
export function several<Item>(value: Item | Item[] | undefined): Item[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}
