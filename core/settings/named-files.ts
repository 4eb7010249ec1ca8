import { existsSync } from 'node:fs';
import type { Path } from './model/tree.js';
import { SETTINGS_SHAPE, type Shape, shapeBelow } from './native/shape.js';
import type { Settings } from './schema/index.js';

const MADE_BY_WAYPOST = new Set<Path[number] | undefined>(['dataDir', 'cacheFile']);

/** The files and folders that a server would read with these settings, and that are not there. */
export function missingFiles(settings: Settings): { path: Path; file: string }[] {
  return [...namedFiles(settings, SETTINGS_SHAPE, [])].filter(
    ({ path, file }) => !MADE_BY_WAYPOST.has(path.at(-1)) && !existsSync(file),
  );
}

function* namedFiles(value: unknown, shape: Shape, path: Path): Iterable<{ path: Path; file: string }> {
  if (shape.kind === 'value' && shape.path && typeof value === 'string') yield { path, file: value };
  if (typeof value !== 'object' || value === null) return;
  for (const [step, part] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const below = shapeBelow(shape, step);
    if (below.kind !== 'value' || below.path) yield* namedFiles(part, below, [...path, step]);
  }
}
