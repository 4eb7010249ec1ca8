import { dirname, resolve } from 'node:path';
import type { Report } from '../model/report.js';
import { didYouMean, nearest, relaxed } from '../model/spelling.js';
import {
  childOf,
  Leaf,
  Mapping,
  merged,
  type Path,
  pathText,
  Sequence,
  type Tree,
  treeOf,
} from '../model/tree.js';
import { UNDECODABLE } from '../read/decode.js';
import { ANYTHING, expectedFor, type Shape, type ValueShape } from './shape.js';

/** Overlooking a key that has one of these words in or near it could leave traffic open. */
export const GUARD_WORDS = /auth|jwt|tls|ssl|cert|secur|token|passw|apikey|allow|deny|^access$|^ignored/i;

type Section = Extract<Shape, { kind: 'section' }>;

/**
 * Brings one source of native settings into the one spelling that sources are merged in: the schema's
 * own keys, nested; shorthands written out; paths absolute. Unknown keys are reported and left out.
 * Whether a value is right is the schema's business, later.
 */
export function conform(tree: Tree, shape: Shape, path: Path, report: Report): Tree | undefined {
  if (tree instanceof Leaf) return conformLeaf(tree, shape, path, report);
  if (shape.or?.kind === (tree instanceof Sequence ? 'list' : 'section'))
    return conform(tree, shape.or, path, report);
  if (shape.kind === 'value') return tree;
  if (shape.kind === 'section' && tree instanceof Mapping) return conformSection(tree, shape, path, report);
  if (shape.kind === 'section')
    return shape.shorthand ? conform(spelledOut(tree, shape), shape, path, report) : tree;
  if (shape.kind === 'named' && tree instanceof Sequence) {
    return shape.ordered ? conform(keyedById(tree, path, report), shape, path, report) : tree;
  }
  const item = shape.kind === 'anything' ? ANYTHING : shape.item;
  if (tree instanceof Mapping && shape.kind !== 'list') return conformNamed(tree, item, path, report);
  const items = tree instanceof Sequence ? tree.items : [tree];
  const conformed = items.flatMap((part, at) => conform(part, item, [...path, at], report) ?? []);
  return new Sequence(conformed, tree.origin, tree instanceof Sequence ? tree.printed : undefined);
}

function conformLeaf(leaf: Leaf, shape: Shape, path: Path, report: Report): Tree | undefined {
  const key = pathText(path);
  if (leaf.text.includes(UNDECODABLE)) {
    report.error(leaf.origin, key, 'holds bytes that are not UTF-8; save the file as UTF-8');
  }
  if (shape.kind === 'anything') return leaf;
  if (leaf.value === null) return conformEmpty(leaf, shape, path, report);
  if (shape.orFalse && /^(false|off|no)$/i.test(leaf.text.trim())) return new Leaf(false, leaf.origin);
  if (shape.kind === 'section' && shape.shorthand)
    return conform(spelledOut(leaf, shape), shape, path, report);
  const value = shape.kind === 'list' ? shape.item : shape;
  if (value.kind !== 'value') return leaf;
  if (looksLikeSeconds(leaf, value, key)) {
    const { text } = leaf;
    report.warn(
      leaf.origin,
      key,
      `is ${text} milliseconds; write ${text}s for seconds, or ${text}ms if that is meant`,
    );
  }
  return conformValue(leaf, value);
}

/** `window: 60` would be a rate limit that limits nothing. Spring's keys have units of their own. */
function looksLikeSeconds({ text, origin }: Leaf, { expected }: ValueShape, key: string): boolean {
  const isNative =
    origin.kind === 'environment'
      ? origin.name.startsWith('WAYPOST_')
      : origin.kind === 'file' && origin.key === undefined;
  const mayBeBrief = /(backoff|delay|hedgeAfter)$/i.test(key);
  return /^[1-9]\d?$/.test(text) && expected.startsWith('a duration') && isNative && !mayBeBrief;
}

/** A key with nothing after it empties a list, and otherwise counts as left out. */
function conformEmpty({ origin }: Leaf, shape: Shape, path: Path, report: Report): Tree | undefined {
  if (shape.kind === 'list' && !shape.orFalse) return new Sequence([], origin);
  if (GUARD_WORDS.test(String(path.at(-1)))) {
    report.error(origin, pathText(path), `has no value; expected ${expectedFor(shape)}, or no such key`);
  } else if (origin.kind !== 'environment' && (shape.kind === 'value' || shape.orFalse)) {
    report.warn(origin, pathText(path), `has no value, and is ignored; expected ${expectedFor(shape)}`);
  }
  return undefined;
}

function conformValue(leaf: Leaf, shape: ValueShape): Leaf {
  const { origin, printed, text } = leaf;
  if (shape.path && text !== '' && !text.includes('-----BEGIN')) {
    return new Leaf(resolve(origin.kind === 'file' ? dirname(origin.file) : '.', text), origin);
  }
  const choice = shape.choices?.find((name) => relaxed(name) === relaxed(text.trim()));
  if (choice !== undefined) return new Leaf(choice, origin, printed);
  const isText = shape.expected === 'text' || shape.types.length === 1;
  return isText && shape.types.includes('string') ? new Leaf(text, origin, printed) : leaf;
}

function spelledOut(tree: Tree, { shorthand = '' }: Section): Tree {
  return treeOf({ [shorthand]: tree }, tree.origin);
}

function conformSection(mapping: Mapping, section: Section, path: Path, report: Report): Mapping {
  const entries = new Map<string, Tree>();
  for (const [written, whole] of mapping.entries) {
    const [name, part] = undotted(written, whole, section);
    const key = keyNamed(name, section);
    const shape = section.keys.get(key ?? '');
    if (key === undefined || shape === undefined) {
      reportUnknown(name, part, section, path, report);
      continue;
    }
    const conformed = conform(part, shape, [...path, key], report);
    if (conformed === undefined) continue;
    if (entries.get(key) instanceof Leaf)
      report.error(part.origin, pathText([...path, key]), 'is given twice');
    entries.set(key, merged(entries.get(key), conformed));
  }
  return new Mapping(entries, mapping.origin);
}

function keyNamed(name: string, section: Section): string | undefined {
  if (section.keys.has(name)) return name;
  const wanted = relaxed(name.trim());
  return [...section.keys.keys()].find((key) => relaxed(key) === wanted);
}

/** `gateway.port: 80` means `gateway: { port: 80 }`. */
function undotted(written: string, part: Tree, section: Section): [string, Tree] {
  const [first = '', ...rest] = written.split('.');
  if (keyNamed(first, section) === undefined) return [written, part];
  return [first, rest.reduceRight((inner, key) => new Mapping(new Map([[key, inner]]), part.origin), part)];
}

function reportUnknown(name: string, part: Tree, section: Section, path: Path, report: Report): void {
  // Editors look for `$schema` in JSON, and `x-` keys are the customary home of YAML anchors.
  if (path.length === 0 && /^(\$schema$|x-)/.test(name)) return;
  // In `{ token:abc }` the value is part of the key, and may be a secret.
  const [shown = '', ...cut] = name.split(/[:=]/);
  const suggestion = nearest(shown, section.keys.keys()) ?? oneLevelDown(shown, section);
  const advice = cut.length > 0 ? '; expected a colon and a space after the key' : didYouMean(suggestion);
  const key = pathText([...path, shown]);
  const words = [
    ...path.slice(-1).map(String),
    shown,
    ...(suggestion?.split('.') ?? []),
    ...keysWithin(part),
  ];
  if (words.some((word) => GUARD_WORDS.test(word))) {
    report.error(part.origin, key, `is not a setting, and ignoring it could leave traffic open${advice}`);
  } else {
    report.warn(part.origin, key, `is not a setting, and is ignored${advice}`);
  }
}

/** Where a key belongs that lacks one level of indentation, if that is clear. */
function oneLevelDown(name: string, { keys }: Section): string | undefined {
  const homes = [...keys].filter(([, shape]) => shape.kind === 'section' && shape.keys.has(name));
  return homes.length === 1 ? `${homes[0]?.[0]}.${name}` : undefined;
}

function keysWithin(tree: Tree): string[] {
  if (tree instanceof Leaf) return [];
  if (tree instanceof Sequence) return tree.items.flatMap(keysWithin);
  return [...tree.entries].flatMap(([key, part]) => [key, ...keysWithin(part)]);
}

function conformNamed(mapping: Mapping, item: Shape, path: Path, report: Report): Mapping {
  const entries = new Map<string, Tree>();
  for (const [name, part] of mapping.entries) {
    const key = pathText([...path, name]);
    if (name === '__proto__') report.error(part.origin, key, 'cannot be used as a name');
    if (name.includes(UNDECODABLE)) report.error(part.origin, key, 'is not UTF-8; save the file as UTF-8');
    // A name alone, such as a route that needs nothing but its defaults, still counts.
    const bare = item.kind === 'section' ? new Mapping(new Map(), part.origin) : new Leaf('', part.origin);
    const isBare = part instanceof Leaf && part.value === null && item.kind !== 'anything';
    entries.set(name, conform(isBare ? bare : part, item, [...path, name], report) ?? bare);
  }
  return new Mapping(entries, mapping.origin);
}

function keyedById({ items, origin }: Sequence, path: Path, report: Report): Mapping {
  const entries = new Map<string, Tree>();
  for (const [at, item] of items.entries()) {
    const id = childOf(item, 'id');
    const key = pathText([...path, at, 'id']);
    if (!(id instanceof Leaf) || id.text === '')
      report.error(item.origin, key, 'is missing; expected a name');
    else if (entries.has(id.text)) report.error(id.origin, key, `"${id.text}" is given twice`);
    else entries.set(id.text, item);
  }
  return new Mapping(entries, origin);
}
