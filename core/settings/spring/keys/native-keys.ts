import { Leaf, mergedAt, type Path, Sequence, type Tree, treeAt } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { isVariable, type Property, type PropertySource } from '../sources/source.js';

/** The native settings that one source has under `waypost`, if any. */
export function nativeKeys(source: PropertySource, properties: Properties): Tree | undefined {
  const matches = source
    .under('waypost')
    .filter(({ property, rest }) => !isVariable(property) && rest.length > 0);
  // A .properties file may give the items of a list in any order.
  matches.sort((a, b) => indexesOf(a.rest).localeCompare(indexesOf(b.rest), 'en', { numeric: true }));
  let tree: Tree | undefined;
  for (const { property, rest } of matches) {
    if (leavesGap(tree, rest))
      properties.error(property.leaf, 'expected a list that starts at 0 and has no gaps');
    else tree = mergedAt(tree, rest, nativeValue(property, properties));
  }
  return tree;
}

function indexesOf(path: Path): string {
  return path.filter((step) => typeof step === 'number').join(' ');
}

function leavesGap(tree: Tree | undefined, path: Path): boolean {
  return path.some((step, at) => {
    const list = treeAt(tree, path.slice(0, at));
    return typeof step === 'number' && step > (list instanceof Sequence ? list.items.length : 0);
  });
}

/** Without placeholders it keeps YAML's type, which matters in a body that is sent as JSON. */
function nativeValue(property: Property, properties: Properties): Leaf {
  const { leaf } = property;
  const resolved = properties.resolved(property);
  if (resolved.value !== leaf.text || resolved.printed !== undefined) return resolved;
  return leaf.text === '' ? new Leaf(null, leaf.origin) : leaf;
}
