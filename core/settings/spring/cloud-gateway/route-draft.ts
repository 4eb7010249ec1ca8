import type { Leaf } from '../../model/tree.js';
import type { Draft } from '../keys/zuul.js';
import { changed, type Definition, type Text } from './definition.js';

type Arguments = ReturnType<Definition['written']>;
type Operation = 'copy' | 'remove' | 'set' | 'add' | 'default' | 'replace' | 'dedupe';

/** One change to a header or a query parameter. */
export interface ValueChange {
  readonly operation: Operation;
  readonly name: Text;
  readonly value?: unknown;
  /** The name whose values `copy` reads. */
  readonly source?: string;
}

/** A native route, while its predicates and filters are read. */
export class RouteDraft {
  readonly keys: Draft = {};
  patterns: Text[] | undefined;
  readonly expected = {
    headers: new Map<string, unknown>(),
    query: new Map<string, unknown>(),
    cookies: new Map<string, unknown>(),
  };
  /** The expression for `Host`. */
  host: Text | undefined;
  /** A variable that several host patterns have is a group in each, of which one matches. */
  readonly hostGroups = new Map<string, string[]>();
  readonly rewrite: Draft[] = [];
  readonly requestHeaders: ValueChange[] = [];
  readonly requestQuery: ValueChange[] = [];
  /** In the order of the filters, which Spring runs backwards on the way out. */
  readonly responseHeaders: ValueChange[][] = [];
  readonly limits: Draft[] = [];
  status: Leaf<number> | undefined;
  timeLimit: Leaf<number> | undefined;
  isPrefixed = false;
  readonly #filters = new Map<string, Text>();
  readonly #args = new Map<string, Arguments>();

  /** Notes what needs Java, and so a filter of the user's in its place. Other arguments make another filter. */
  require(written: Text, args?: Arguments): void {
    const isTaken = (name: string): boolean =>
      this.#filters.has(name) && spelt(this.#args.get(name)) !== spelt(args);
    let name = written.value;
    for (let count = 2; isTaken(name); count++) name = `${written.value}-${count}`;
    this.#filters.set(name, name === written.value ? written : written.map(() => name));
    if (args !== undefined) this.#args.set(name, args);
  }

  template(text: Text): Text {
    const groupsOf = (written: string, name: string): string =>
      this.hostGroups
        .get(name)
        ?.map((group) => `{${group}}`)
        .join('') ?? written;
    return changed(text, (template) => template.replace(/(?<!\$)\{(\w+)\}/g, groupsOf));
  }

  /** All but its path and its target. */
  settings(): Draft {
    const { headers, query, cookies } = this.expected;
    const given = <Part extends { size: number }>(part: Part): Part | undefined =>
      part.size > 0 ? part : undefined;
    // A redirect is sent before any filter could change it.
    const isRelayed = this.keys.redirect === undefined;
    return {
      ...this.keys,
      headers: given(new Map([...headers, ...(this.host ? [['host', { regex: this.host }] as const] : [])])),
      query: given(query),
      cookies: given(cookies),
      rewrite: isRelayed ? oneOrList(this.rewrite) : undefined,
      requestHeaders: stepsOf(this.requestHeaders),
      requestQuery: stepsOf(this.requestQuery),
      responseHeaders: isRelayed ? stepsOf(this.responseHeaders.toReversed().flat()) : undefined,
      rateLimit: oneOrList(this.limits),
      filters: this.#filters.size > 0 ? [...this.#filters.values()] : undefined,
      args: given(this.#args),
    };
  }
}

function spelt(args: Arguments = []): string {
  return JSON.stringify(Array.from<[unknown, Text]>(args.entries()).map(([key, { value }]) => [key, value]));
}

export function oneOrList<Item>(items: readonly Item[]): Item | readonly Item[] | undefined {
  return items.length > 1 ? items : items[0];
}

/** Changes share a step until one touches a name that an earlier one has, as only then does their order matter. */
function stepsOf(changes: readonly ValueChange[]): unknown {
  const steps: ValueChange[][] = [];
  let touched = new Set<string>();
  for (const change of changes) {
    const names = [change.name.value, change.source ?? change.name.value].map((name) => name.toLowerCase());
    if (steps.length === 0 || names.some((name) => touched.has(name))) {
      steps.push([]);
      touched = new Set();
    }
    steps.at(-1)?.push(change);
    for (const name of names) touched.add(name);
  }
  return oneOrList(steps.map(stepOf));
}

function stepOf(changes: readonly ValueChange[]): Draft {
  const step: Draft = {};
  for (const operation of new Set(changes.map((change) => change.operation))) {
    const own = changes.filter((change) => change.operation === operation);
    step[operation] =
      operation === 'remove'
        ? own.map(({ name }) => name)
        : new Map(own.map(({ name, value }) => [name.value, value]));
  }
  return step;
}
