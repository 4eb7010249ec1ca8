import { isRecord } from '../../text.js';
import type { Origin } from './origin.js';

// Settings before they are checked: JSON's shapes, but in the order written and with an origin on every part.

export type Tree = Leaf | Mapping | Sequence<Tree>;
export type Path = readonly (string | number)[];
export type Scalar = string | number | boolean | null;

/**
 * What a printed file says in place of a value: text with `${NAME}` for the parts that came from the
 * environment, or null for a value that differs for each process and is left out.
 */
export type Printed = string | null | undefined;

export class Leaf<Value extends Scalar = Scalar> {
  constructor(
    readonly value: Value,
    readonly origin: Origin,
    readonly printed?: Printed,
    /** As it was typed: YAML reads `007` and `1.10` as numbers, which a password or a version is not. */
    readonly text: string = value === null ? '' : String(value),
  ) {}

  /** A value worked out from this one, and so with the same origin. */
  map<Result extends Scalar>(convert: (value: Value) => Result): Leaf<Result> {
    return new Leaf(convert(this.value), this.origin);
  }
}

export class Mapping {
  constructor(
    readonly entries: ReadonlyMap<string, Tree>,
    readonly origin: Origin,
  ) {}
}

export class Sequence<Item extends Tree = Tree> {
  constructor(
    readonly items: readonly Item[],
    readonly origin: Origin,
    readonly printed?: Printed,
  ) {}
}

/** Gives plain data an origin. Parts that are trees already keep theirs, and `undefined` is left out. */
export function treeOf(data: unknown, origin: Origin): Tree {
  if (data instanceof Leaf || data instanceof Mapping || data instanceof Sequence) return data;
  if (Array.isArray(data)) {
    const items = data.filter((item) => item !== undefined).map((item) => treeOf(item, origin));
    return new Sequence(items, firstWritten(items) ?? origin);
  }
  if (isRecord(data)) {
    const given = [...(data instanceof Map ? data : Object.entries(data))].filter(
      ([, part]) => part !== undefined,
    );
    const entries = new Map(given.map(([key, part]) => [String(key), treeOf(part, origin)]));
    return new Mapping(entries, firstWritten([...entries.values()]) ?? origin);
  }
  const isScalar = data === null || typeof data === 'number' || typeof data === 'boolean';
  return new Leaf(isScalar ? data : String(data), origin);
}

function firstWritten(parts: readonly Tree[]): Origin | undefined {
  return parts.find(({ origin }) => origin.kind !== 'default')?.origin;
}

export function childOf(tree: Tree | undefined, step: string | number): Tree | undefined {
  if (tree instanceof Sequence) return tree.items[Number(step)];
  return tree instanceof Mapping ? tree.entries.get(String(step)) : undefined;
}

export function treeAt(tree: Tree | undefined, path: Path): Tree | undefined {
  return path.reduce(childOf, tree);
}

/** Mappings merge key by key; anything else, a list too, is replaced whole. */
export function merged(weaker: Tree | undefined, stronger: Tree): Tree {
  if (!(weaker instanceof Mapping && stronger instanceof Mapping)) return stronger;
  const entries = new Map(weaker.entries);
  for (const [key, part] of stronger.entries) entries.set(key, merged(entries.get(key), part));
  return new Mapping(entries, weaker.origin.kind === 'default' ? stronger.origin : weaker.origin);
}

/** A copy with `part` merged in at `path`. A number in the path is a place in a list. */
export function mergedAt(tree: Tree | undefined, [step, ...rest]: Path, part: Tree): Tree {
  if (step === undefined) return merged(tree, part);
  const child = mergedAt(childOf(tree, step), rest, part);
  if (typeof step === 'number') {
    const items = tree instanceof Sequence ? tree.items : [];
    return new Sequence(items.toSpliced(step, 1, child), tree?.origin ?? part.origin);
  }
  const entries = new Map(tree instanceof Mapping ? tree.entries : []);
  return new Mapping(entries.set(step, child), tree?.origin ?? part.origin);
}

/** `gateway.rateLimit[0].limit`. */
export function pathText(path: Path): string {
  return path
    .map((step, at) => (typeof step === 'number' ? `[${step}]` : at > 0 ? `.${step}` : step))
    .join('');
}
