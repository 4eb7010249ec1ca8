import { HEALTH_FILE_VARIABLE } from '../../own-process.js';
import type { Origin } from '../model/origin.js';
import type { Report } from '../model/report.js';
import { isServiceLink } from '../model/service-links.js';
import { didYouMean, nearest, relaxed } from '../model/spelling.js';
import {
  childOf,
  Leaf,
  Mapping,
  mergedAt,
  type Path,
  pathText,
  Sequence,
  type Tree,
  treeOf,
} from '../model/tree.js';
import { conform } from './conform.js';
import type { Shape } from './shape.js';

const PREFIX = 'WAYPOST_';
/** No setting has this many words; the search below is cubic in them at worst. */
const MAX_WORDS = 24;

/** `${NAME}` or `${NAME:default}`. Capitals only, so that a mock's `${template}` stays text. `$${` escapes. */
const VARIABLE_REFERENCE = /(\$?)\$\{([A-Z_][A-Z0-9_]*)(?::-?([^}]*))?\}/g;

/** The same text, safe from being read as a reference. */
export function withoutReferences(text: string): string {
  return text.replace(VARIABLE_REFERENCE, (whole) => `$${whole}`);
}

/** The environment, with a record of which variables found a use. */
export class Environment {
  readonly taken = new Set<string>();
  readonly variables: ReadonlyMap<string, string>;

  constructor(variables: Readonly<Record<string, string | undefined>>) {
    this.variables = new Map(
      Object.entries(variables).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])),
    );
  }

  take(name: string): string | undefined {
    this.taken.add(name);
    return this.variables.get(name);
  }
}

/** Fills in the `${NAME}` references of a native file. */
export function withReferences(tree: Tree, path: Path, environment: Environment, report: Report): Tree {
  if (!hasReferences(tree)) return tree;
  const fill = (part: Tree, step: string | number): Tree =>
    withReferences(part, [...path, step], environment, report);
  if (tree instanceof Sequence) return new Sequence(tree.items.map(fill), tree.origin);
  if (tree instanceof Mapping) {
    return new Mapping(new Map([...tree.entries].map(([key, part]) => [key, fill(part, key)])), tree.origin);
  }
  const text = tree.text.replace(
    VARIABLE_REFERENCE,
    (whole, escaped: string, name: string, fallback?: string) => {
      if (escaped) return whole.slice(1);
      const value = environment.take(name) ?? fallback;
      if (value === undefined)
        report.error(tree.origin, pathText(path), `the environment variable ${name} is not set`);
      return value ?? whole;
    },
  );
  return text === tree.text ? tree : new Leaf(text, tree.origin, tree.text);
}

function hasReferences(tree: Tree): boolean {
  if (tree instanceof Leaf) return tree.text.includes('${');
  return (tree instanceof Sequence ? tree.items : [...tree.entries.values()]).some(hasReferences);
}

/** Lays every `WAYPOST_*` variable over the settings. The schema tells where one key ends and the next begins. */
export function withVariables(settings: Tree, shape: Shape, environment: Environment, report: Report): Tree {
  const names = [...environment.variables.keys()].filter(
    (name) =>
      name.startsWith(PREFIX) && name !== HEALTH_FILE_VARIABLE && !isServiceLink(name, environment.variables),
  );
  // A whole section comes before its keys, and item 2 of a list before item 10.
  names.sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  return names.reduce((tree, name) => {
    const origin: Origin = { kind: 'environment', name };
    const words = name.slice(PREFIX.length).toLowerCase().split('_').filter(Boolean);
    const target = words.length > 0 && words.length <= MAX_WORDS ? find(words, shape, tree, []) : undefined;
    if (target === undefined) {
      // The file may have a use for it, as `${WAYPOST_TOKEN}`.
      if (!environment.taken.has(name)) reportUnknown(name, shape, report);
      return tree;
    }
    const value = readValue(environment.take(name) ?? '', target.shape, origin, report);
    const part = value && conform(value, target.shape, target.path, report);
    return part === undefined ? tree : mergedAt(tree, target.path, part);
  }, settings);
}

interface Target {
  readonly path: Path;
  readonly shape: Shape;
}

function find(
  words: readonly string[],
  shape: Shape,
  tree: Tree | undefined,
  path: Path,
): Target | undefined {
  if (words.length === 0) return { path, shape };
  for (const [step, below, wordCount] of steps(words, shape, tree)) {
    const target = find(words.slice(wordCount), below, childOf(tree, step), [...path, step]);
    // A new name needs a key after it, or any slip in a key would pass for a longer name.
    const isLoneName = shape.kind === 'named' && below.kind === 'section' && !below.shorthand;
    if (target && !(isLoneName && wordCount === words.length && wordCount > 1 && !childOf(tree, step)))
      return target;
  }
  return undefined;
}

type Step = readonly [step: string | number, shape: Shape, wordCount: number];

/** Each way to read the first words as one step down, the likeliest first. */
function steps(words: readonly string[], shape: Shape, tree: Tree | undefined): Step[] {
  const starts = words.map((_, at) => words.slice(0, at + 1));
  const spelling = (name: string, below: Shape): Step[] => {
    const start = starts.find((start) => start.join('') === relaxed(name).replaceAll('.', ''));
    return start === undefined ? [] : [[name, below, start.length]];
  };
  if (shape.kind === 'section') return [...shape.keys].flatMap(([key, below]) => spelling(key, below));
  if (shape.kind === 'named') {
    const known = [...(tree instanceof Mapping ? tree.entries.keys() : [])];
    const fresh = starts.map((start): Step => [start.join('-'), shape.item, start.length]);
    return [...known.flatMap((name) => spelling(name, shape.item)), ...fresh];
  }
  if (shape.kind !== 'list' || shape.item.kind !== 'section') return [];
  const place = /^\d+$/.test(words[0] ?? '') ? Number(words[0]) : undefined;
  const length = tree instanceof Sequence ? tree.items.length : 0;
  return place === undefined ? [[0, shape.item, 0]] : place <= length ? [[place, shape.item, 1]] : [];
}

/** Text, or JSON where a section or a list is wanted. Empty means "none" for a list, and "not set" elsewhere. */
function readValue(value: string, shape: Shape, origin: Origin, report: Report): Tree | undefined {
  const text = value.trim();
  if (text === '') return new Leaf(null, origin);
  if (shape.kind === 'value' || shape.kind === 'anything' || !/^(\{|\[\s*["{\]])/.test(text)) {
    return new Leaf(text, origin);
  }
  try {
    return treeOf(JSON.parse(text), origin);
  } catch {
    report.error(origin, '', 'expected valid JSON');
    return undefined;
  }
}

function reportUnknown(name: string, shape: Shape, report: Report): void {
  const advice = didYouMean(nearest(name, variableNames(shape, PREFIX.slice(0, -1)), 3));
  const origin: Origin = { kind: 'environment', name };
  if (/^WAYPOST_(GATEWAY|REGISTRY)_.*(AUTH|TLS|SSL|ACCESS_|TOKEN|ALLOW|DENY)/.test(name)) {
    report.error(origin, '', `names no setting, and ignoring it could leave traffic open${advice}`);
  } else {
    report.warn(origin, '', `names no setting, and is ignored${advice}`);
  }
}

function variableNames(shape: Shape, name: string): string[] {
  if (shape.kind !== 'section') return [name];
  const inCapitals = (key: string): string => key.replace(/[A-Z]/g, '_$&').toUpperCase();
  return [...shape.keys].flatMap(([key, below]) => variableNames(below, `${name}_${inCapitals(key)}`));
}
