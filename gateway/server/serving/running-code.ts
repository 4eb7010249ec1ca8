import type { Clock } from '../../../core/clock.js';
import type { Filter } from '../../filters/filter.js';
import { type RuleFor, ruleModules } from '../../reload/balancing-rules.js';
import { filterModules } from '../../reload/filter-folder.js';
import type { LoadedModules } from '../../reload/loaded-modules.js';
import type { UserCode, Version } from '../../reload/version.js';

export interface CodeInUse {
  /** A broken file is there in its last good version, or not at all. */
  readonly sources: UserCode;
  readonly problems: readonly string[];
}

interface LoadedCode extends CodeInUse {
  readonly filters: readonly Filter[];
  readonly ruleFor: RuleFor | undefined;
}

/** The filters and rules that one process has loaded. */
export class RunningCode {
  current: LoadedCode | undefined;
  readonly #filters: LoadedModules<Filter[]>;
  readonly #rules: LoadedModules<RuleFor>;
  #paths: { filters?: string | undefined; rules?: string | undefined } = {};

  constructor(clock: Clock) {
    this.#filters = filterModules(clock);
    this.#rules = ruleModules(clock);
  }

  /** Throws if a folder or module that is not yet in use holds anything broken. */
  async load({ settings: { gateway }, code }: Version): Promise<LoadedCode> {
    const filters = await this.#filters.load(code.filters, gateway.filters !== this.#paths.filters);
    const rules = await this.#rules.load(code.rules ? [code.rules] : [], gateway.rules !== this.#paths.rules);
    return {
      filters: filters.modules.flatMap(({ value }) => value),
      ruleFor: rules.modules[0]?.value,
      sources: { filters: filters.modules.map(({ source }) => source), rules: rules.modules[0]?.source },
      problems: [...filters.problems, ...rules.problems],
    };
  }

  use({ settings: { gateway }, code }: Version, loaded: LoadedCode): void {
    this.current = loaded;
    this.#paths = { filters: gateway.filters, rules: gateway.rules };
    this.#filters.keepOnly(code.filters);
    this.#rules.keepOnly(code.rules ? [code.rules] : []);
  }
}
