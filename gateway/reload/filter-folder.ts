import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Clock } from '../../core/clock.js';
import { codeOf, SettingsError } from '../../core/errors.js';
import { checkedFilter } from '../filters/check.js';
import type { Filter } from '../filters/filter.js';
import { LoadedModules } from './loaded-modules.js';
import { readModule } from './user-code.js';

const MODULE = /(?<!\.d|\.test|\.spec)\.[cm]?[jt]s$/;
/** Hidden files, shared code that is no filter, and dependencies. */
const SKIPPED = /^([._]|node_modules$)/;

/** Each file's default export is one filter or a list. */
export function filterModules(clock: Clock): LoadedModules<Filter[]> {
  return new LoadedModules(
    (file, exported) => [exported].flat().map((filter) => checkedFilter(file, filter)),
    clock,
  );
}

/** The filters of a folder, for a command that reads it once. */
export async function loadFilters(folder: string, clock: Clock): Promise<Filter[]> {
  const sources = await Promise.all((await filterFiles(folder)).map(readModule));
  return (await filterModules(clock).load(sources, true)).modules.flatMap(({ value }) => value);
}

/** The modules in a folder and its subfolders. */
export async function filterFiles(folder: string | undefined): Promise<string[]> {
  if (folder === undefined) return [];
  const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
    throw new SettingsError(`The filters folder ${folder} cannot be read (${codeOf(error)}).`, {
      cause: error,
    });
  });
  const found = entries
    .filter(({ name }) => !SKIPPED.test(name))
    .map((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? filterFiles(path) : MODULE.test(entry.name) ? [path] : [];
    });
  return (await Promise.all(found)).flat().sort();
}
