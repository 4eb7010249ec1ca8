import type { Origin } from '../../model/origin.js';
import type { Report } from '../../model/report.js';
import { relaxed } from '../../model/spelling.js';
import { Leaf, Sequence } from '../../model/tree.js';
import { quoted } from '../../native/validate.js';
import { flag } from '../../schema/values.js';
import { durationMs } from './durations.js';
import { Placeholders } from './placeholders.js';
import { isVariable, type Property, type PropertyMatch, type PropertySource } from './source.js';

interface Shared {
  readonly report: Report;
  readonly placeholders: Placeholders;
  /** Every key that was looked for, with `*` for names and positions: what a slip is compared with. */
  readonly asked: Set<string>;
}

interface View {
  /** Strongest first. */
  readonly sources: readonly PropertySource[];
  readonly prefix: string;
  readonly pattern: string;
  /** A name that the user chose. It is not relaxed: routes `v1-1` and `v11` are two. */
  readonly name?: string;
  readonly exact?: boolean;
}

const join = (...parts: string[]): string => parts.filter((part) => part !== '').join('.');

/** Spring's properties below one key, read by Spring's rules. A value that does not parse is reported and is undefined. */
export class Properties {
  private constructor(
    private readonly shared: Shared,
    private readonly view: View,
  ) {}

  static of(sources: readonly PropertySource[], report: Report): Properties {
    const shared = { report, placeholders: new Placeholders(sources, report), asked: new Set<string>() };
    return new Properties(shared, { sources, prefix: '', pattern: '' });
  }

  get report(): Report {
    return this.shared.report;
  }

  get asked(): ReadonlySet<string> {
    return this.shared.asked;
  }

  warn({ origin }: { readonly origin: Origin }, message: string): void {
    this.report.warn(origin, '', message);
  }

  error({ origin }: { readonly origin: Origin }, message: string): void {
    this.report.error(origin, '', message);
  }

  /** Every property of every source. */
  all(): Property[] {
    return this.view.sources.flatMap(({ properties }) => properties);
  }

  at(key: string): Properties {
    return this.#with({ prefix: join(this.view.prefix, key), pattern: join(this.view.pattern, key) });
  }

  /** Below a name that the user chose, such as a route's. */
  named(name: string): Properties {
    const { prefix, pattern } = this.view;
    return this.#with({ prefix: join(prefix, name), pattern: join(pattern, '*'), name: name.toLowerCase() });
  }

  /** For the keys that Ribbon, Hystrix and parts of Zuul look up letter by letter. */
  exact(): Properties {
    return this.#with({ exact: true });
  }

  resolved(property: Property): Leaf<string> {
    return this.shared.placeholders.resolved(property);
  }

  /** The properties at or below a key, strongest first. Asking does not count as using them. */
  under(key = ''): PropertyMatch[] {
    return this.#bySource(key).flat();
  }

  /** The first value at or below a key, as written: a place for a message about all of them. */
  first(key = ''): Leaf | undefined {
    return this.under(key).find(({ property }) => property.leaf.text !== '')?.property.leaf;
  }

  /** Offers keys as corrections for a slip, although the file gives no cause to look for them. */
  suggest(...keys: string[]): void {
    for (const key of keys) this.shared.asked.add(join(this.view.pattern, key));
  }

  /** Counts everything below a key as used. */
  dismiss(key = ''): void {
    for (const { property } of this.under(key)) property.used = true;
  }

  /** Of the names that one key has had, newest first, the first in use. The others count as used. */
  spelling(newest: string, ...older: string[]): string {
    const keys = [newest, ...older];
    return keys.filter((key) => this.text(key) !== undefined)[0] ?? newest;
  }

  /** Undefined also when the value is empty. */
  text(key = ''): Leaf<string> | undefined {
    this.shared.asked.add(join(this.view.pattern, key));
    const found = this.#bySource(key).flatMap((matches) =>
      matches.filter(({ rest }) => rest.length === 0).reverse(),
    );
    for (const { property } of found) property.used = true;
    const value = found[0] && this.resolved(found[0].property);
    return value?.value.trim() === '' ? undefined : value;
  }

  flag(key: string): Leaf<boolean> | undefined {
    return this.parsed(key, 'true or false', (text) => flag.safeParse(text).data);
  }

  integer(key: string, expected = 'a whole number'): Leaf<number> | undefined {
    return this.parsed(key, expected, (text) => (/^[-+]?\d{1,15}$/.test(text) ? Number(text) : undefined));
  }

  milliseconds(key: string): Leaf<number> | undefined {
    return this.integer(key, 'a whole number of milliseconds, with no unit');
  }

  seconds(key: string): Leaf<string> | undefined {
    return this.integer(key, 'a whole number of seconds, with no unit')?.map((seconds) => `${seconds}s`);
  }

  /** In milliseconds. */
  duration(key: string, bareUnit: 'ms' | 's' = 'ms'): Leaf<number> | undefined {
    const bare = bareUnit === 's' ? 'seconds' : 'milliseconds';
    return this.parsed(key, `${bare}, or a duration such as 1m or PT30S`, (text) =>
      durationMs(text, bareUnit),
    );
  }

  decimal(key: string): Leaf<number> | undefined {
    return this.parsed(key, 'a number', (text) => (/^\d*\.?\d+$/.test(text) ? Number(text) : undefined));
  }

  choice<Name extends string>(key: string, names: readonly Name[]): Leaf<Name> | undefined {
    return this.parsed(key, `one of ${names.join(', ')}`, (text) =>
      names.find((name) => relaxed(name) === relaxed(text)),
    );
  }

  parsed<Value extends string | number | boolean>(
    key: string,
    expected: string,
    parse: (text: string) => Value | undefined,
  ): Leaf<Value> | undefined {
    const leaf = this.text(key);
    if (leaf === undefined) return undefined;
    const value = parse(leaf.value.trim());
    if (value !== undefined)
      return new Leaf(value, leaf.origin, String(value) === leaf.value ? leaf.printed : undefined);
    this.error(leaf, `expected ${expected}, found ${quoted(leaf.value)}`);
    return undefined;
  }

  /** Comma-separated, a YAML list or `[0]`, `[1]`. The strongest source that has it gives it whole. */
  list(key: string): Sequence<Leaf<string>> | undefined {
    const [first, items] = this.#strongestList(key);
    if (first === undefined) return undefined;
    const whole = items[0]?.view.prefix === join(this.view.prefix, key) ? items[0].text() : undefined;
    const parts = whole
      ? whole.value.split(',').map((part) => whole.map(() => part.trim()))
      : items
          .flatMap((item) => item.text() ?? [])
          .map((item) => new Leaf(item.value.trim(), item.origin, item.printed));
    return new Sequence(
      parts.filter(({ value }) => value !== ''),
      first.leaf.origin,
      whole?.printed,
    );
  }

  /** The items of a list of sections. */
  items(key: string): Properties[] {
    return this.#strongestList(key)[1];
  }

  /** The names that the user chose below a key: those of stronger sources first, then in the order written. */
  names(key = ''): string[] {
    this.shared.asked.add(join(this.view.pattern, key, '*'));
    const matches = this.under(key).filter(({ rest }) => rest.length > 0);
    const written = matches
      .filter(({ property }) => !isVariable(property))
      .map(({ rest }) => String(rest[0]));
    const names = new Map<string, string>();
    for (const { property, rest } of matches) {
      // A variable cannot spell `user-service`, so it means the file's name that it fits.
      const words = rest.map((_, at) => rest.slice(0, at + 1).join('')).reverse();
      const fitting = isVariable(property)
        ? words.flatMap((start) => written.filter((name) => relaxed(name) === start))
        : [];
      const name = fitting[0] ?? String(rest[0]);
      if (!names.has(name.toLowerCase())) names.set(name.toLowerCase(), name);
    }
    return [...names.values()];
  }

  #with(changes: Partial<View>): Properties {
    return new Properties(this.shared, { ...this.view, ...changes });
  }

  #bySource(key: string): PropertyMatch[][] {
    const { sources, prefix, name, exact } = this.view;
    const fits = ({ property, rest }: PropertyMatch): boolean => {
      if (isVariable(property)) return true;
      const head = property.steps.slice(0, property.steps.length - rest.length).join('.');
      return (name === undefined || head.toLowerCase().includes(name)) && (!exact || head.endsWith(key));
    };
    return sources.map((source) => source.under(join(prefix, key)).filter(fits));
  }

  #strongestList(key: string): [first: Property | undefined, items: Properties[]] {
    const pattern = join(this.view.pattern, key);
    this.shared.asked.add(pattern);
    const isItem = ({ rest: [place] }: PropertyMatch): boolean =>
      place === undefined || /^\d+$/.test(String(place));
    const bySource = this.#bySource(key).map((matches) => matches.filter(isItem));
    const strongest = bySource.findIndex((matches) => matches.length > 0);
    const [matches = [], ...weaker] = strongest < 0 ? [] : bySource.slice(strongest);
    for (const { property } of weaker.flat()) property.used = true;
    const list = this.at(key).#with({ sources: this.view.sources.slice(strongest, strongest + 1) });
    const whole = matches.find(({ rest }) => rest.length === 0);
    if (whole !== undefined) return [whole.property, [list]];
    const places = new Map(matches.map(({ property, rest }) => [Number(rest[0]), property]));
    const items = [...places]
      .sort(([a], [b]) => a - b)
      .map(([place, property], at) => {
        if (place !== at)
          this.error(property.leaf, `expected index ${at}: a list starts at 0 and has no gaps`);
        return list.#with({ prefix: join(list.view.prefix, String(place)), pattern: join(pattern, '*') });
      });
    return [matches[0]?.property, items];
  }
}
