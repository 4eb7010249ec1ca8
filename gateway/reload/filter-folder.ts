import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Clock } from '../../core/clock.js';
import { codeOf, messageOf, SettingsError } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import { checkedFilter } from '../filters/check.js';
import type { Filter } from '../filters/filter.js';
import { fingerprint } from './file-watch.js';
import { importDefault } from './user-code.js';

const MODULE = /(?<!\.d|\.test|\.spec)\.[cm]?[jt]s$/;
/** Hidden files, shared code that is no filter, and dependencies. */
const SKIPPED = /^([._]|node_modules$)/;

interface Loaded {
  readonly print: string;
  readonly filters: readonly Filter[];
}

/** The filters in a folder and its subfolders. Each file's default export is one filter or a list. */
export class FilterFolder {
  readonly path: string;
  /** What `look` gave just before the files were last read. */
  print = '';
  readonly #clock: Clock;
  #files = new Map<string, Loaded>();

  private constructor(path: string, clock: Clock) {
    this.path = path;
    this.#clock = clock;
  }

  /** Throws if a file is broken: with no good version to fall back on, a guard would be missing. */
  static async open(path: string, clock: Clock): Promise<FilterFolder> {
    const folder = new FilterFolder(path, clock);
    const problems = await folder.#read();
    if (problems.length > 0) throw new SettingsError(problems.join('\n'));
    return folder;
  }

  get filters(): Filter[] {
    return [...this.#files.values()].flatMap(({ filters }) => filters);
  }

  async look(): Promise<string> {
    return fingerprint(await modulesIn(this.path));
  }

  /** Reads the files that changed. One that is broken keeps its last good version. */
  async refresh(logger: Logger): Promise<void> {
    const problems = await this.#read().catch((error: unknown) => [messageOf(error)]);
    for (const problem of problems) logger.error(`Keeping the last good filters. ${problem}`);
  }

  async #read(): Promise<string[]> {
    const files = await modulesIn(this.path);
    const problems: string[] = [];
    const loaded = new Map<string, Loaded>();
    this.print = await fingerprint(files);
    for (const file of files) {
      const print = await fingerprint([file]);
      const last = this.#files.get(file);
      try {
        loaded.set(file, last?.print === print ? last : { print, filters: await this.#load(file) });
      } catch (error) {
        problems.push(messageOf(error));
        loaded.set(file, { print, filters: last?.filters ?? [] });
      }
    }
    this.#files = loaded;
    return problems;
  }

  async #load(file: string): Promise<Filter[]> {
    return [await importDefault(file, this.#clock)].flat().map((filter) => checkedFilter(file, filter));
  }
}

async function modulesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch((error: unknown) => {
    throw new SettingsError(`The filters folder ${folder} cannot be read (${codeOf(error)}).`, {
      cause: error,
    });
  });
  const found = entries
    .filter(({ name }) => !SKIPPED.test(name))
    .map((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? modulesIn(path) : MODULE.test(entry.name) ? [path] : [];
    });
  return (await Promise.all(found)).flat().sort();
}
