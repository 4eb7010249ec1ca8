import { z } from 'zod';
import { type Cancel, type Clock, every } from '../../core/clock.js';
import { messageOf, SettingsError, WaypostError } from '../../core/errors.js';
import { parseOptions } from '../../core/settings/options.js';
import { type RouteOptions, type RouteSettings, routeSchema } from '../../core/settings/schema/route.js';
import { duration } from '../../core/settings/schema/values.js';
import { isRecord } from '../../core/text.js';
import { importDefault, inTime, readModule } from './user-code.js';

/** Routes from somewhere of your own, such as a database. They follow the configured ones. */
export interface RouteSource {
  /** All of its routes, in order. If it fails, the last good ones stay. */
  routes(): readonly RouteOptions[] | Promise<readonly RouteOptions[]>;
  /** How often to ask again, besides on every reload. */
  readonly interval?: number | string;
  /** Called once. Call `changed` to be asked again at once. */
  watch?(changed: () => void): void;
  /** Called when the gateway stops. */
  close?(): unknown;
}

const CALLER = 'The route source';
const routeList = z.array(routeSchema, { error: 'expected a list of routes' });

function isRouteSource(value: unknown): value is RouteSource {
  return isRecord(value) && typeof value.routes === 'function';
}

/** A route source, with its answers checked and its waits bounded. */
export class CheckedRouteSource {
  readonly #source: RouteSource;
  readonly #intervalMs: number | undefined;
  readonly #clock: Clock;
  #stopPolling: Cancel | undefined;

  private constructor(source: RouteSource, clock: Clock) {
    this.#source = source;
    this.#intervalMs = parseOptions(`${CALLER}'s interval`, duration.optional(), source.interval);
    this.#clock = clock;
  }

  /** Takes the source itself, or the file whose default export it is. */
  static async open(given: RouteSource | string, clock: Clock): Promise<CheckedRouteSource> {
    const source: unknown =
      typeof given === 'string' ? await importDefault(await readModule(given), clock) : given;
    if (!isRouteSource(source))
      throw new SettingsError(`${CALLER} must be an object with a routes() function.`);
    return new CheckedRouteSource(source, clock);
  }

  async routes(): Promise<RouteSettings[]> {
    const asked = (async () => this.#source.routes())();
    const routes = await inTime(this.#clock, asked).catch((cause: unknown) => {
      throw new WaypostError('WAYPOST_ROUTE_SOURCE', `${CALLER} failed: ${messageOf(cause)}`, { cause });
    });
    return parseOptions(CALLER, routeList, routes);
  }

  follow(changed: () => void): void {
    if (this.#intervalMs !== undefined) this.#stopPolling = every(this.#clock, this.#intervalMs, changed);
    this.#source.watch?.(changed);
  }

  async close(): Promise<void> {
    this.#stopPolling?.();
    await inTime(this.#clock, Promise.resolve(this.#source.close?.()));
  }
}
