import type { Clock } from '../../core/clock.js';
import type { RouteSettings } from '../../core/settings/schema/route.js';
import { fingerprint } from '../reload/file-watch.js';
import { CheckedRouteSource, type RouteSource } from '../reload/route-source.js';

type Routes = readonly RouteSettings[];

/** The route source in use, and its last good routes. */
export class SourcedRoutes {
  routes: Routes = [];
  readonly #clock: Clock;
  readonly #onChange: () => void;
  #source: CheckedRouteSource | undefined;
  #print = '';

  constructor(clock: Clock, onChange: () => void) {
    this.#clock = clock;
    this.#onChange = onChange;
  }

  /**
   * Asks for the routes and offers them to `use`. If either throws, nothing changes. A module that has
   * changed is loaded again, and replaces the old one once its routes are in use.
   */
  async refresh(given: RouteSource | string | undefined, use: (routes: Routes) => unknown): Promise<void> {
    const old = this.#source;
    const print = typeof given === 'string' ? await fingerprint([given]) : '';
    const isSame = old !== undefined && print === this.#print;
    const source = isSame ? old : given ? await CheckedRouteSource.open(given, this.#clock) : undefined;
    try {
      const routes = (await source?.routes()) ?? [];
      await use(routes);
      this.routes = routes;
    } catch (error) {
      if (!isSame) await source?.close();
      throw error;
    }
    if (isSame) return;
    this.#source = source;
    this.#print = print;
    source?.follow(this.#onChange);
    await old?.close();
  }

  async close(): Promise<void> {
    await this.#source?.close();
  }
}
