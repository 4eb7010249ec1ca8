import type { z } from 'zod';
import { DEFAULT_ORIGIN, type Origin } from '../model/origin.js';
import type { Report } from '../model/report.js';
import { didYouMean, nearest } from '../model/spelling.js';
import { childOf, Leaf, Mapping, type Path, pathText, Sequence, type Tree } from '../model/tree.js';
import { type Settings, settingsSchema } from '../schema/index.js';
import { expectedFor, SETTINGS_SHAPE, type Shape, shapeBelow } from './shape.js';

const MAX_QUOTED_CHARACTERS = 60;

/** Checks the merged settings, and throws every error of the load, these and earlier ones. */
export function validate(tree: Tree, report: Report): Settings {
  const result = settingsSchema.safeParse(plainData(tree, SETTINGS_SHAPE));
  for (const issue of result.error?.issues.flatMap(innermost) ?? []) {
    const place = placeAt(
      tree,
      issue.path.map((step) => (typeof step === 'number' ? step : String(step))),
    );
    // A section has the origin of its first key, but not its name.
    const isBorrowed = !(place.tree instanceof Leaf) && 'key' in place.origin;
    report.error(
      isBorrowed ? { ...place.origin, key: undefined } : place.origin,
      pathText(place.path),
      explain(issue, place),
    );
  }
  report.throwErrors();
  if (!result.success) throw result.error;
  return result.data;
}

export function originAt(tree: Tree, path: Path): Origin {
  const written = placeAt(tree, path).tree;
  if (written !== undefined) return written.origin;
  const [section, service, ...keys] = path;
  const inherits = section === 'services' && service !== 'default';
  return inherits ? originAt(tree, ['services', 'default', ...keys]) : DEFAULT_ORIGIN;
}

/** What the schema takes. Ordered names become a list, since an object would move `404` to the front. */
function plainData(tree: Tree, shape: Shape): unknown {
  if (tree instanceof Leaf) return tree.value;
  if (tree instanceof Sequence) return tree.items.map((item, at) => plainData(item, shapeBelow(shape, at)));
  const entries = [...tree.entries].map(
    ([key, part]) => [key, plainData(part, shapeBelow(shape, key))] as const,
  );
  if (!(shape.kind === 'named' && shape.ordered)) return Object.fromEntries(entries);
  return entries.map(([id, data]) =>
    data instanceof Object && !Array.isArray(data) ? { id, ...data } : data,
  );
}

interface Place {
  /** With names in place of positions, where the user gave names. */
  readonly path: Path;
  readonly shape: Shape;
  /** Undefined where nothing was written. */
  readonly tree: Tree | undefined;
  /** Of the place itself, or of the nearest one above it that was written. */
  readonly origin: Origin;
}

/** Follows a path of the checked settings back to what was written. A route goes by position or by key. */
function placeAt(root: Tree, path: Path): Place {
  const start: Place = { path: [], shape: SETTINGS_SHAPE, tree: root, origin: root.origin };
  return path.reduce(({ path, shape, tree, origin }: Place, step): Place => {
    const name = shape.kind === 'named' && tree instanceof Mapping ? writtenName(tree, step) : step;
    // Comma-separated text stands for every item of its list.
    const child = tree instanceof Leaf && shape.kind === 'list' ? tree : childOf(tree, name);
    return {
      path: [...path, name],
      shape: shapeBelow(shape, name),
      tree: child,
      origin: child?.origin ?? origin,
    };
  }, start);
}

/** The schema turns routes into a list and service names into lower case. */
function writtenName({ entries }: Mapping, step: string | number): string | number {
  if (typeof step === 'string' && entries.has(step)) return step;
  const names = [...entries.keys()];
  return (typeof step === 'number' ? names[step] : names.find((name) => name.toLowerCase() === step)) ?? step;
}

/** Of a setting's several forms, only the one the user meant has anything useful to say. */
function innermost(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  if (issue.code !== 'invalid_union') return [issue];
  const isOtherForm = ({ code, path }: z.core.$ZodIssue): boolean =>
    path.length === 0 && ['invalid_type', 'invalid_value', 'invalid_union'].includes(code);
  const meant = issue.errors.find((issues) => !issues.some(isOtherForm));
  return meant?.flatMap((inner) => innermost({ ...inner, path: [...issue.path, ...inner.path] })) ?? [issue];
}

function explain(issue: z.core.$ZodIssue, { shape, tree }: Place): string {
  if (issue.code === 'invalid_key')
    return `${issue.issues[0]?.message ?? 'expected another name'} as the key`;
  const isWrongKind = ['invalid_type', 'invalid_union', 'invalid_value'].includes(issue.code);
  const expected = isWrongKind
    ? `expected ${expectedFor(shape)}${shape.orFalse ? ', or false' : ''}`
    : issue.message;
  if (tree === undefined) return isWrongKind ? `is missing; ${expected}` : expected;
  if (!(tree instanceof Leaf)) {
    return isWrongKind ? `${expected}, found ${tree instanceof Sequence ? 'a list' : 'a section'}` : expected;
  }
  // Text in place of a section is not quoted: it may be the secret that belongs inside.
  if (shape.kind !== 'value' || shape.secret) return expected;
  return `${expected}, found ${quoted(tree.text)}${didYouMean(nearest(tree.text, shape.choices ?? []))}`;
}

/** A value for a message: short, and without a URL's credentials or query, or a line that ran into this one. */
export function quoted(text: string): string {
  const safe = text.replace(/^(\w+:\/\/)?.*@/s, '$1***@').replace(/(=|: ).+/s, '$1***');
  return JSON.stringify(
    safe.length > MAX_QUOTED_CHARACTERS ? `${safe.slice(0, MAX_QUOTED_CHARACTERS)}…` : safe,
  );
}
