import { relaxed } from '../../model/spelling.js';
import { Leaf, Mapping, type Path, pathText, type Tree } from '../../model/tree.js';
import type { Environment } from '../../native/environment.js';

/** One of Spring's flat `key=value` pairs. */
export interface Property {
  /** The key in parts. A variable's are its words in lower case. */
  readonly steps: Path;
  /** With its placeholders still in it. */
  readonly leaf: Leaf;
  /** Set by whoever reads it, so that the rest can be reported. */
  used: boolean;
}

export interface PropertyMatch {
  readonly property: Property;
  /** What follows the key that was asked for. */
  readonly rest: Path;
}

const squashed = (key: string): string => relaxed(key).replaceAll('.', '');

export function isVariable({ leaf }: Property): boolean {
  return leaf.origin.kind === 'environment';
}

/** One document, the environment, or one source of a Config server. */
export class PropertySource {
  /** Each property under every beginning of its key, so that no look-up scans the source. */
  readonly #byPrefix = new Map<string, PropertyMatch[]>();

  constructor(readonly properties: readonly Property[]) {
    for (const property of properties) {
      let prefix = '';
      for (const [at, step] of property.steps.entries()) {
        prefix += squashed(String(step));
        const matches = this.#byPrefix.get(prefix) ?? [];
        matches.push({ property, rest: property.steps.slice(at + 1) });
        this.#byPrefix.set(prefix, matches);
      }
    }
  }

  /** The properties at or below a key, in any relaxed spelling and in the order written. */
  under(key: string): PropertyMatch[] {
    return (this.#byPrefix.get(squashed(key)) ?? []).filter(({ property, rest }) => {
      const head = property.steps.slice(0, property.steps.length - rest.length);
      // In a variable's name, an underscore may stand for a dot or for a hyphen.
      return isVariable(property)
        ? head.length >= key.split('.').length
        : relaxed(head.join('.')) === relaxed(key);
    });
  }
}

/** Nested and dotted keys flatten alike. */
export function documentSource(document: Mapping): PropertySource {
  return new PropertySource([...flatten(document, [])]);
}

function* flatten(tree: Tree, steps: Path): Generator<Property> {
  if (tree instanceof Mapping) {
    for (const [key, part] of tree.entries) yield* flatten(part, [...steps, ...splitKey(key)]);
  } else if (tree instanceof Leaf) {
    const origin =
      'line' in tree.origin || 'source' in tree.origin
        ? { ...tree.origin, key: pathText(steps) }
        : tree.origin;
    yield { steps, leaf: new Leaf(tree.value, origin, undefined, tree.text), used: false };
  } else if (tree.items.length === 0) {
    yield* flatten(new Leaf(null, tree.origin), steps);
  } else {
    for (const [at, item] of tree.items.entries()) yield* flatten(item, [...steps, at]);
  }
}

/** `a.b[0]` and `a.[b.c]`. The `[]` of `name[]=a,b` is dropped, which leaves a comma-separated list. */
export function splitKey(key: string): Path {
  return [...key.trim().matchAll(/\[([^\]]*)\]|[^.[]+/g)].flatMap(([whole, bracketed]): Path => {
    if (bracketed === undefined) return [whole];
    return bracketed === '' ? [] : [/^\d+$/.test(bracketed) ? Number(bracketed) : bracketed];
  });
}

export function environmentSource({ variables }: Environment): PropertySource {
  const stepsOf = (name: string): Path =>
    splitKey(name.toLowerCase().replaceAll('_', '.')).map((word) =>
      /^\d+$/.test(String(word)) ? Number(word) : word,
    );
  return new PropertySource(
    [...variables].map(([name, value]) => ({
      steps: stepsOf(name),
      leaf: new Leaf(value.trim(), { kind: 'environment', name }),
      used: false,
    })),
  );
}
