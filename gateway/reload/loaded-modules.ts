import type { Clock } from '../../core/clock.js';
import { messageOf, SettingsError } from '../../core/errors.js';
import { isShortage } from './retry.js';
import { importDefault, type ModuleSource } from './user-code.js';

export interface LoadedModule<Value> {
  readonly source: ModuleSource;
  readonly value: Value;
}

interface Entry<Value> {
  /** Of the version that was last tried. */
  readonly print: string;
  readonly good: LoadedModule<Value> | undefined;
  readonly problem?: string;
}

/** Users' modules of one kind. Each version of a file is loaded once, and a broken one leaves the last good. */
export class LoadedModules<Value> {
  readonly #check: (file: string, exported: unknown) => Value;
  readonly #clock: Clock;
  readonly #entries = new Map<string, Entry<Value>>();

  constructor(check: (file: string, exported: unknown) => Value, clock: Clock) {
    this.#check = check;
    this.#clock = clock;
  }

  /** With `allOrNone` it throws if a file is broken: with no good version in use, a guard would be missing. */
  async load(
    sources: readonly ModuleSource[],
    allOrNone: boolean,
  ): Promise<{ modules: LoadedModule<Value>[]; problems: string[] }> {
    const entries: Entry<Value>[] = [];
    for (const source of sources) entries.push(await this.#entryFor(source));
    const problems = entries.flatMap(({ problem }) => problem ?? []);
    if (allOrNone && problems.length > 0) throw new SettingsError(problems.join('\n'));
    return { modules: entries.flatMap(({ good }) => good ?? []), problems };
  }

  keepOnly(sources: readonly ModuleSource[]): void {
    const files = new Set(sources.map(({ file }) => file));
    for (const file of this.#entries.keys()) if (!files.has(file)) this.#entries.delete(file);
  }

  async #entryFor(source: ModuleSource): Promise<Entry<Value>> {
    const { file, print } = source;
    let entry = this.#entries.get(file);
    if (entry?.print === print && !mayPass(entry.problem)) return entry;
    try {
      entry = { print, good: { source, value: this.#check(file, await importDefault(source, this.#clock)) } };
    } catch (error) {
      entry = { print, good: entry?.good, problem: messageOf(error) };
    }
    this.#entries.set(file, entry);
    return entry;
  }
}

/** Whether a module might load later without having changed. */
export function mayPass(problem: string | undefined): boolean {
  return problem !== undefined && (isShortage(problem) || /Cannot find (module|package)/.test(problem));
}
