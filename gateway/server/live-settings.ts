import type { Cancel, Clock } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/log.js';
import type { LoadedSettings, SettingsLoader } from '../../core/settings/load.js';
import type { Settings } from '../../core/settings/schema/index.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { reviewGateway } from '../explain/review.js';
import { changedKeys, needsRestart } from '../reload/changes.js';
import { fingerprint, watchForChange } from '../reload/file-watch.js';
import { ChangeQueue } from '../reload/queue.js';
import { CheckedRouteSource, type RouteSource } from '../reload/route-source.js';

interface Parts {
  readonly load: SettingsLoader;
  readonly routeSource: RouteSource | undefined;
  readonly logger: Logger;
  readonly clock: Clock;
}

/** The settings in force, with a route source's routes among them. New ones replace them whole or not at all. */
export class LiveSettings {
  loaded: LoadedSettings;
  readonly #parts: Parts;
  readonly #queue = new ChangeQueue();
  #source: CheckedRouteSource | undefined;
  #sourced: readonly RouteSettings[] = [];
  #apply: ((settings: Settings) => Promise<void>) | undefined;
  #stopWatching: Cancel | undefined;
  #firstPrint = '';
  #warned = new Set<string>();
  /** The changes that wait for their turn. Another request for the same joins them, which bounds the queue. */
  #waitingReload: Promise<string[]> | undefined;
  #sourceIsWaiting = false;

  private constructor(loaded: LoadedSettings, parts: Parts) {
    this.loaded = loaded;
    this.#parts = parts;
  }

  /** A route source that fails now stops the start: its routes may be the ones that hold the guards. */
  static async open(parts: Parts): Promise<LiveSettings> {
    const live = new LiveSettings(await parts.load(), parts);
    live.#firstPrint = await fingerprint(live.loaded.files);
    live.#warn(reviewGateway(live.loaded));
    const source = parts.routeSource ?? live.loaded.settings.gateway.routeSource;
    if (source === undefined) return live;
    live.#source = await CheckedRouteSource.open(source, parts.clock);
    live.#sourced = await live.#source.routes().catch(async (error: unknown) => {
      await live.close();
      throw error;
    });
    return live;
  }

  get settings(): Settings {
    return withRoutes(this.loaded.settings, this.#sourced);
  }

  /** From now on, hands each new version to `apply`, which throws to refuse it. */
  follow(apply: (settings: Settings) => Promise<void>): void {
    this.#apply = apply;
    this.#source?.follow(() => this.#onSourceChange());
    if (this.loaded.files.length === 0) return;
    const look = (): Promise<string> => fingerprint(this.loaded.files);
    const onChange = (): void => void this.reload().catch(() => undefined);
    this.#stopWatching = watchForChange(this.#parts.clock, this.#firstPrint, look, onChange);
  }

  /** Gives the names of the settings that changed. If the new ones are refused, it logs why and rejects. */
  reload(): Promise<string[]> {
    this.#waitingReload ??= this.#queue.run(async () => {
      this.#waitingReload = undefined;
      const before = this.settings;
      await this.#reloadSettings();
      await this.#reloadSource();
      return this.#announce(before);
    });
    return this.#waitingReload;
  }

  async close(): Promise<void> {
    this.#apply = undefined;
    this.#stopWatching?.();
    await this.#source?.close();
  }

  async #reloadSettings(): Promise<void> {
    try {
      const loaded = await this.#parts.load();
      const findings = reviewGateway(loaded);
      await this.#apply?.(withRoutes(loaded.settings, this.#sourced));
      this.loaded = loaded;
      this.#warn(findings);
    } catch (error) {
      this.#parts.logger.error(`Keeping the current settings. ${messageOf(error)}`);
      throw error;
    }
  }

  async #reloadSource(): Promise<void> {
    if (this.#source === undefined || this.#apply === undefined) return;
    try {
      const sourced = await this.#source.routes();
      const settings = withRoutes(this.loaded.settings, sourced);
      if (changedKeys(this.settings, settings).length > 0) await this.#apply?.(settings);
      this.#sourced = sourced;
    } catch (error) {
      this.#parts.logger.error(`Keeping the current routes. ${messageOf(error)}`);
    }
  }

  #onSourceChange(): void {
    if (this.#sourceIsWaiting) return;
    this.#sourceIsWaiting = true;
    void this.#queue.run(async () => {
      this.#sourceIsWaiting = false;
      const before = this.settings;
      await this.#reloadSource();
      this.#announce(before);
    });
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
