import { isDeepStrictEqual } from 'node:util';
import type { Cancel, Clock } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import type { LoadedSettings, SettingsLoader } from '../../core/settings/load.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { locateMissingFilters, reviewGateway } from '../explain/review.js';
import { changedKeys, needsRestart } from '../reload/changes.js';
import { fingerprint, watchForChange } from '../reload/file-watch.js';
import { mayPass } from '../reload/loaded-modules.js';
import { ChangeQueue } from '../reload/queue.js';
import { Retry } from '../reload/retry.js';
import type { RouteSource } from '../reload/route-source.js';
import { namedFilesLook, readVersion, type Version } from '../reload/version.js';
import { SourcedRoutes } from './sourced-routes.js';

interface Parts {
  readonly load: SettingsLoader;
  readonly routeSource: RouteSource | undefined;
  readonly logger: Logger;
  readonly clock: Clock;
}

/** Puts a version to use, or throws to refuse it. Gives what is wrong with the code that it passed over. */
type Apply = (version: Version) => Promise<readonly string[]>;

/**
 * The settings in force, with a route source's routes among them. New ones replace them whole or not at all.
 * Three things change apart, and each is tried until it is taken up: the settings, the files that they name,
 * and the source's routes.
 */
export class LiveSettings {
  loaded: LoadedSettings;
  readonly #parts: Parts;
  readonly #queue = new ChangeQueue();
  readonly #sourced: SourcedRoutes;
  readonly #retries: Record<'settings' | 'files' | 'source', Retry>;
  #apply: Apply | undefined;
  #stopWatchingSettings: Cancel | undefined;
  #stopWatchingFiles: Cancel | undefined;
  #settingsPrint = '';
  #filesPrint = '';
  #warned = new Set<string>();
  #brokenCode = new Set<string>();
  #sourceChangedEarly = false;

  private constructor(loaded: LoadedSettings, parts: Parts) {
    this.loaded = loaded;
    this.#parts = parts;
    this.#sourced = new SourcedRoutes(parts.clock, () => this.#onSourceChange());
    this.#retries = {
      settings: new Retry(parts, () => this.#onSettingsChange()),
      files: new Retry(parts, () => this.#onFilesChange()),
      source: new Retry(parts, () => this.#onSourceChange()),
    };
  }

  /** A route source that fails now stops the start: its routes may be the ones that hold the guards. */
  static async open(parts: Parts): Promise<{ live: LiveSettings; first: Version }> {
    const live = new LiveSettings(await parts.load(), parts);
    live.#settingsPrint = await fingerprint(live.loaded.files);
    live.#warn(reviewGateway(live.loaded));
    await live.#sourced.refresh(live.#givenSource, () => undefined);
    try {
      live.#filesPrint = (await namedFilesLook(live.settings)?.()) ?? '';
      return { live, first: await readVersion(live.settings) };
    } catch (error) {
      await live.close();
      throw error;
    }
  }

  get settings(): Settings {
    return withRoutes(this.loaded.settings, this.#sourced.routes);
  }

  /** From now on, hands each new version to `apply`. */
  follow(apply: Apply): void {
    this.#apply = apply;
    this.#watchFiles(this.settings);
    if (this.#sourceChangedEarly) this.#onSourceChange();
    if (this.loaded.files.length === 0) return;
    const look = (): Promise<string> => fingerprint(this.loaded.files);
    const onChange = (): void => this.#onSettingsChange();
    this.#stopWatchingSettings = watchForChange(this.#parts.clock, this.#settingsPrint, look, onChange);
  }

  /** Gives the names of the settings that changed. If the new ones are refused, it logs why and rejects. */
  reload(): Promise<string[]> {
    return this.#reloadInTurn();
  }

  async close(): Promise<void> {
    this.#apply = undefined;
    this.#stopWatchingSettings?.();
    this.#stopWatchingFiles?.();
    for (const retry of Object.values(this.#retries)) retry.close();
    await this.#sourced.close();
  }

  get #givenSource(): RouteSource | string | undefined {
    return this.#parts.routeSource ?? this.loaded.settings.gateway.routeSource;
  }

  readonly #reloadInTurn = this.#queue.joining(async () => {
    const before = this.settings;
    await this.#reloadSettings();
    await this.#reloadSource();
    return this.#announce(before);
  });

  readonly #reloadFilesInTurn = this.#queue.joining(async () => {
    const before = this.settings;
    await this.#reloadFiles();
    // Its module is one of the files.
    if (typeof this.#givenSource === 'string') await this.#reloadSource();
    this.#announce(before);
  });

  readonly #reloadSourceInTurn = this.#queue.joining(async () => {
    const before = this.settings;
    await this.#reloadSource();
    this.#announce(before);
  });

  #onSettingsChange(): void {
    this.reload().catch(() => undefined);
  }

  #onFilesChange(): void {
    void this.#reloadFilesInTurn();
  }

  #onSourceChange(): void {
    if (this.#apply === undefined) this.#sourceChangedEarly = true;
    else void this.#reloadSourceInTurn();
  }

  async #reloadSettings(): Promise<void> {
    try {
      const loaded = await this.#parts.load();
      const findings = reviewGateway(loaded);
      await this.#put(withRoutes(loaded.settings, this.#sourced.routes)).catch((error: unknown) => {
        throw locateMissingFilters(error, loaded);
      });
      this.loaded = loaded;
      this.#warn(findings);
      this.#retries.settings.succeeded();
    } catch (error) {
      this.#retries.settings.failed(`Keeping the current settings. ${messageOf(error)}`);
      throw error;
    }
  }

  async #reloadFiles(): Promise<void> {
    const before = this.#filesPrint;
    try {
      await this.#put(this.settings);
      if (this.#filesPrint !== before) this.#parts.logger.info('Files reloaded');
    } catch (error) {
      this.#retries.files.failed(`Keeping the current files. ${messageOf(error)}`);
    }
  }

  async #reloadSource(): Promise<void> {
    if (this.#apply === undefined) return;
    try {
      await this.#sourced.refresh(this.#givenSource, async (routes) => {
        if (!isDeepStrictEqual(routes, this.#sourced.routes))
          await this.#put(withRoutes(this.loaded.settings, routes));
        if (this.#apply === undefined) throw new Error('The gateway is stopping.');
      });
      this.#retries.source.succeeded();
    } catch (error) {
      if (this.#apply !== undefined)
        this.#retries.source.failed(`Keeping the current routes. ${messageOf(error)}`);
    }
  }

  /** Puts settings to use, with the files that they name as those are now. */
  async #put(settings: Settings): Promise<void> {
    const print = (await namedFilesLook(settings)?.()) ?? '';
    const version = await readVersion(settings);
    const problems = (await this.#apply?.(version)) ?? [];
    this.#filesPrint = print;
    this.#watchFiles(settings);
    const broken = problems.map((problem) => `Keeping the last good code. ${problem}`);
    const passing = broken.find(mayPass);
    for (const problem of broken)
      if (problem !== passing && !this.#brokenCode.has(problem)) this.#parts.logger.error(problem);
    this.#brokenCode = new Set(broken);
    if (passing === undefined) this.#retries.files.succeeded();
    else this.#retries.files.failed(passing);
  }

  #watchFiles(settings: Settings): void {
    const look = this.#apply && namedFilesLook(settings);
    this.#stopWatchingFiles?.();
    this.#stopWatchingFiles =
      look && watchForChange(this.#parts.clock, this.#filesPrint, look, () => this.#onFilesChange());
  }

  #announce(before: Settings): string[] {
    const { logger } = this.#parts;
    const changed = changedKeys(before, this.settings);
    const deferred = changed.filter(needsRestart);
    if (changed.length > 0) logger.info({ changed }, 'Settings reloaded');
    if (deferred.length > 0)
      logger.warn(`These changes take effect at the next start: ${deferred.join(', ')}`);
    return changed;
  }

  /** Each warning is logged once, and not again on every reload. */
  #warn(findings: readonly string[]): void {
    const current = new Set([...this.loaded.warnings, ...findings]);
    for (const warning of current) if (!this.#warned.has(warning)) this.#parts.logger.warn(warning);
    this.#warned = current;
  }
}

function withRoutes(settings: Settings, more: readonly RouteSettings[]): Settings {
  if (more.length === 0) return settings;
  return { ...settings, gateway: { ...settings.gateway, routes: [...settings.gateway.routes, ...more] } };
}
