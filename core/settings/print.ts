import { Document } from 'yaml';
import { withoutCredentials } from '../text.js';
import { withoutReferences } from './environment.js';
import { SETTINGS_SHAPE, type Shape, shapeBelow } from './shape.js';
import { Leaf, Mapping, type Path, pathText, type Tree } from './tree.js';

export interface NativeFile {
  readonly yaml: string;
  /** The keys whose secret values are in the text. One that came from a variable is printed as `${NAME}`. */
  readonly secrets: readonly string[];
}

/** Settings as a native file that loads to the same. */
export function printSettings(settings: Tree): NativeFile {
  const secrets: string[] = [];
  const leftOut: string[] = [];

  function data(tree: Tree, shape: Shape, path: Path): unknown {
    if (tree instanceof Mapping) {
      const entries = [...tree.entries].map(([key, part]) => [key, data(part, shapeBelow(shape, key), [...path, key])] as const);
      const kept = new Map(entries.filter(([, value]) => value !== undefined));
      return kept.size === 0 && shape.defaultValue !== undefined ? undefined : kept;
    }
    const value = shape.kind === 'list' ? shape.item : shape;
    if (tree.printed === null) return void leftOut.push(pathText(path));
    if (!(tree instanceof Leaf) && tree.printed === undefined) {
      return tree.items.flatMap((item, at) => [data(item, value, [...path, at])]).filter((item) => item !== undefined);
    }
    const shown = tree.printed ?? (tree instanceof Leaf ? escaped(tree) : '');
    const written = String(shown).replace(/\$\{\w+\}/g, '');
    const hasPassword = withoutCredentials(written) !== written && !/:\/\/[^:@]*:?@/.test(written);
    if (hasPassword || (value.kind === 'value' && value.secret && written !== '' && !written.includes('://'))) secrets.push(pathText(path));
    return shown;
  }

  const document = new Document(data(settings, SETTINGS_SHAPE, []), { aliasDuplicateObjects: false });
  if (leftOut.length > 0) document.commentBefore = ` Left out, as each process works out its own: ${leftOut.join(', ')}`;
  return { yaml: document.toString({ lineWidth: 0 }), secrets };
}

function escaped({ value }: Leaf): unknown {
  return typeof value === 'string' ? withoutReferences(value) : value;
}
