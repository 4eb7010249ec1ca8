import { Document, isScalar, visit } from 'yaml';
import { Leaf, Mapping, type Path, pathText, type Tree } from './model/tree.js';
import { withoutReferences } from './native/environment.js';
import { SETTINGS_SHAPE, type Shape, shapeBelow } from './native/shape.js';

/** A longer list gets a line for each item. */
const MAX_ONE_LINE_ITEMS = 6;

export interface NativeFile {
  readonly yaml: string;
  /** The keys whose secret values are in the text. One that came from a variable is printed as `${NAME}`. */
  readonly secrets: readonly string[];
}

interface Notes {
  readonly secrets: string[];
  readonly leftOut: string[];
}

/** Settings as a native file that loads to the same. */
export function printSettings(settings: Tree): NativeFile {
  const notes: Notes = { secrets: [], leftOut: [] };
  const document = new Document(printed(settings, SETTINGS_SHAPE, [], notes), {
    aliasDuplicateObjects: false,
  });
  visit(document, {
    Seq(_, list) {
      list.flow =
        list.items.length <= MAX_ONE_LINE_ITEMS &&
        list.items.every((item) => isScalar(item) && !/\s/.test(String(item.value)));
    },
  });
  if (notes.leftOut.length > 0) {
    document.commentBefore = ` Left out, as each process works out its own: ${notes.leftOut.join(', ')}`;
  }
  return { yaml: document.toString({ lineWidth: 0, flowCollectionPadding: false }), secrets: notes.secrets };
}

/** Undefined for what is left out. */
function printed(tree: Tree, shape: Shape, path: Path, notes: Notes): unknown {
  const below = (part: Tree | undefined, step: string | number): unknown =>
    part && printed(part, shapeBelow(shape, step), [...path, step], notes);
  if (tree instanceof Mapping) {
    const keys = [...(shape.kind === 'section' ? shape.keys : tree.entries).keys()];
    const entries = keys
      .map((key) => [key, below(tree.entries.get(key), key)] as const)
      .filter(([, value]) => value !== undefined);
    return entries.length === 0 && shape.defaultValue !== undefined ? undefined : new Map(entries);
  }
  if (tree.printed === null) {
    notes.leftOut.push(pathText(path));
    return undefined;
  }
  if (!(tree instanceof Leaf) && tree.printed === undefined) {
    return tree.items.map(below).filter((item) => item !== undefined);
  }
  const value = tree.printed ?? (tree instanceof Leaf ? tree.value : null);
  if (typeof value !== 'string') return value;
  if (showsSecret(value, shape.kind === 'list' ? shape.item : shape)) notes.secrets.push(pathText(path));
  return tree.printed ?? withoutReferences(value);
}

function showsSecret(text: string, shape: Shape): boolean {
  const literal = text.replace(/\$\{\w+\}/g, '');
  if (literal.includes('://')) return /:\/\/[^:@/]*:[^@]+@/.test(literal);
  return shape.kind === 'value' && shape.secret === true && literal !== '';
}
