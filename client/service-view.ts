import { isDeepStrictEqual } from 'node:util';
import type { Cancel } from '../core/clock.js';
import { type Instance, usableInstances } from '../core/instance.js';
import type { Logger } from '../core/log.js';
import type { CallPath } from './call/call-path.js';
import type { Discovery } from './discovery/discovery.js';

/** Shows users the instances that calls may go to, from fixed `servers` and the registry alike. */
export class ServiceView {
  readonly #path: CallPath;
  readonly #discovery: Discovery;
  readonly #logger: Logger;

  constructor(path: CallPath, discovery: Discovery, logger: Logger) {
    this.#path = path;
    this.#discovery = discovery;
    this.#logger = logger;
  }

  async instances(service: string): Promise<Instance[]> {
    if (this.#path.instances(service) === undefined) await this.#discovery.want(service);
    return this.#usable(service);
  }

  watch(service: string, listener: (instances: Instance[]) => void): Cancel {
    let told: Instance[] | undefined;
    let stopped = false;
    const tell = (): void => {
      const usable = this.#usable(service);
      if (stopped || isDeepStrictEqual(usable, told)) return;
      told = usable;
      const listen = async (): Promise<void> => listener([...usable]);
      listen().catch((error: unknown) => this.#logger.error({ err: error, service }, 'A watcher threw.'));
    };
    const unsubscribe = this.#discovery.onChange((changed) => changed === service && tell());
    void this.instances(service).then(tell);
    return () => {
      stopped = true;
      unsubscribe();
    };
  }

  #usable(service: string): Instance[] {
    return usableInstances(this.#path.instances(service) ?? []);
  }
}
