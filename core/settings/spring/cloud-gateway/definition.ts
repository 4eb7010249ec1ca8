import { STATUS_CODES } from 'node:http';
import { writtenKey } from '../../model/origin.js';
import { relaxed } from '../../model/spelling.js';
import { Leaf } from '../../model/tree.js';
import { quoted } from '../../native/validate.js';
import type { Properties } from '../sources/properties.js';

export type Text = Leaf<string>;

interface Argument {
  /** As written; or its place, in the short notation. */
  readonly key: string | number;
  readonly value: Text;
}

/** Spring's names for statuses, where they are not Node's. */
const STATUS_NAMES = new Map<string, number>([
  ...Object.entries(STATUS_CODES).map(
    ([code, name = '']) => [name.replace(/\W/g, '').toLowerCase(), Number(code)] as const,
  ),
  ['movedtemporarily', 302],
  ['requestentitytoolarge', 413],
  ['payloadtoolarge', 413],
  ['requestedrangenotsatisfiable', 416],
  ['iamateapot', 418],
  ['unprocessableentity', 422],
]);

/** What the MVC gateway calls an argument. */
const MVC_KEYS = new Map(
  Object.entries({ value: 'values', template: 'path', url: 'uri', status: 'statusCode' }),
);

/** A predicate or a filter, in either notation: `Name=a, b`, or `name` with `args`. */
export class Definition {
  readonly name: Text;
  readonly #args: readonly Argument[];
  readonly #properties: Properties;
  readonly #read = new Set<Argument>();

  constructor(name: Text, args: readonly Argument[], properties: Properties) {
    this.name = name;
    this.#args = args;
    this.#properties = properties;
  }

  static listAt(properties: Properties, key: string): Definition[] {
    return properties.items(key).flatMap((item) => shortForms(item) ?? longForm(item) ?? []);
  }

  /** Whether a value is an expression that only Spring can work out. */
  get needsSpring(): boolean {
    return this.#args.some(({ value }) => /^#\{.*\}$/s.test(value.value.trim()));
  }

  withValues(change: (value: Text) => Text): Definition {
    const args = this.#args.map(({ key, value }) => ({ key, value: change(value) }));
    return new Definition(this.name, args, this.#properties);
  }

  /** Every value, whatever its key. */
  values(): Text[] {
    for (const argument of this.#args) this.#read.add(argument);
    return this.#args.map(({ value }) => value);
  }

  /** For a filter in JavaScript: by key, or a list in the short notation. */
  written(): Text[] | Map<string, Text> | undefined {
    if (this.#args.length === 0) return undefined;
    const isShort = this.#args.every(({ key }) => typeof key === 'number');
    return isShort ? this.values() : new Map(this.#args.map(({ key, value }) => [String(key), value]));
  }

  /** `place` is where the short notation has it. */
  get(key: string, place?: number): Text | undefined {
    return this.#find(key, place)[0];
  }

  require(key: string, place?: number): Text {
    const value = this.get(key, place);
    if (value === undefined) this.error(`${this.name.value} needs a value for ${key}`);
    return value ?? this.name;
  }

  /** A list, or comma-separated text. */
  list(key: string, place?: number): Text[] | undefined {
    const found = this.#find(key, place);
    return found.length > 0 ? found.flatMap(commaSeparated) : undefined;
  }

  flag(key: string, place?: number): boolean | undefined {
    const value = this.get(key, place);
    return value && /^(true|on|yes|1)$/i.test(value.value);
  }

  number(key: string, place?: number): Leaf<number> | undefined {
    return this.parsed(this.get(key, place), 'a whole number', (text) =>
      /^\d{1,15}$/.test(text) ? Number(text) : undefined,
    );
  }

  status(value: Text): Leaf<number> | undefined {
    return this.parsed(value, 'a status such as 404 or NOT_FOUND', (text) =>
      /^\d{3}$/.test(text) ? Number(text) : STATUS_NAMES.get(relaxed(text)),
    );
  }

  parsed<Value extends string | number>(
    value: Text | undefined,
    expected: string,
    parse: (text: string) => Value | undefined,
  ): Leaf<Value> | undefined {
    if (value === undefined || value === this.name) return undefined;
    const result = parse(value.value.trim());
    if (result !== undefined) return value.map(() => result);
    this.#properties.error(value, `expected ${expected}, found ${quoted(value.value)}`);
    return undefined;
  }

  warn(message: string): void {
    this.#properties.warn(this.name, message);
  }

  error(message: string): void {
    this.#properties.error(this.name, message);
  }

  reportUnread(): void {
    for (const { key, value } of this.#args.filter((argument) => !this.#read.has(argument))) {
      const message =
        typeof key === 'number'
          ? `value ${key + 1} of ${this.name.value} is ignored; a comma within a value needs the long notation`
          : `has no effect on ${this.name.value} here`;
      this.#properties.warn(value, message);
    }
  }

  #find(key: string, place: number | undefined): Text[] {
    const wanted = [key, MVC_KEYS.get(key) ?? key].map((name) => relaxed(name));
    const found = this.#args.filter((argument) =>
      typeof argument.key === 'number'
        ? argument.key === place
        : wanted.includes(relaxed(argument.key.replace(/\.\d+$/, ''))),
    );
    for (const argument of found) this.#read.add(argument);
    return found.map(({ value }) => value);
  }
}

/** Changes a value, and in the same way the text that a printed file has for it, with its `${NAME}`s. */
export function changed(leaf: Text, change: (text: string) => string): Text {
  return new Leaf(change(leaf.value), leaf.origin, leaf.printed && change(leaf.printed));
}

function commaSeparated({ value, origin, printed }: Text): Text[] {
  const split = (text: string): string[] => text.split(',').map((part) => part.trim());
  const [parts, printedParts] = [split(value), split(printed ?? '')];
  const isAligned = Boolean(printed) && parts.length === printedParts.length;
  return parts
    .map(
      (part, at) =>
        new Leaf(part, origin, isAligned && printedParts[at] !== part ? printedParts[at] : undefined),
    )
    .filter((part) => part.value !== '');
}

function shortForms(item: Properties): Definition[] | undefined {
  const whole = item.text();
  if (whole === undefined) return undefined;
  // Where a list is written as one value, Spring splits it at commas before it looks for names.
  const isListItem = /\]$|_\d+_?$/.test(
    'name' in whole.origin ? whole.origin.name : (writtenKey(whole.origin) ?? ''),
  );
  return (isListItem ? [whole] : commaSeparated(whole)).map((text) => {
    const name = text.map((written) => written.replace(/=.*/s, '').trim());
    const rest = changed(text, (written) => (written.includes('=') ? written.replace(/^[^=]*=/, '') : ''));
    return new Definition(
      name,
      commaSeparated(rest).map((value, key) => ({ key, value })),
      item,
    );
  });
}

function longForm(item: Properties): Definition | undefined {
  const name = item.text('name');
  if (name === undefined) {
    const first = item.first();
    if (first)
      item.error(first, 'expected Name=values, or name and args; put quotes round a value with ": " in it');
    item.dismiss();
    return undefined;
  }
  const args = item
    .under('args')
    .filter(({ rest }) => rest.length > 0)
    .map(({ property, rest }): Argument => {
      const key = rest.join('.');
      const place = /^(?:_?genkey_?\.?)?(\d+)$/.exec(key)?.[1];
      return { key: place === undefined ? key : Number(place), value: item.resolved(property) };
    });
  item.dismiss('args');
  return new Definition(
    changed(name, (text) => text.trim()),
    args,
    item,
  );
}
