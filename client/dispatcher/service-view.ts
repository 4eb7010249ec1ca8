import { isDeepStrictEqual } from 'node:util';
import type { Cancel } from '../../core/clock.js';
import { holdProcess } from '../../core/connection/background.js';
import { SettingsError } from '../../core/errors.js';
import { type Instance, usableInstances } from '../../core/instance.js';
import type { Logger } from '../../core/log.js';
import type { CallPath } from '../call/call-path.js';
import type { Discovery } from '../discovery/discovery.js';
import { ClientClosedError, NoInstanceError, UnknownServiceError } from '../transport/errors.js';

/** Shows users the instances that calls may go to, from fixed `servers` and the registry alike. */
export class ServiceView {
  readonly #path: CallPath;
  readonly #discovery: Discovery;
  readonly #logger: Logger;
  /** One for each watch: whoever waits for changes needs the process to go on. */
  readonly #holds = new Set<Cancel>();
  #closed = false;

  constructor(path: CallPath, discovery: Discovery, logger: Logger) {
    this.#path = path;
    this.#discovery = discovery;
    this.#logger = logger;
  }

  async instances(service: string): Promise<Instance[]> {
    if (this.#path.instances(service) === undefined) await this.#path.lookup?.want(service);
    return this.#usable(service);
  }

  /** Says why, in place of giving an empty list. */
  async required(service: string): Promise<Instance[]> {
    const usable = await this.instances(service);
    if (usable.length > 0) return usable;
    if (this.#path.instances(service) !== undefined) throw new NoInstanceError(service);
    if (this.#closed) throw new ClientClosedError(service);
    if (this.#discovery.state().problem) throw new NoInstanceError(service, 'the registry is unreachable');
    throw new UnknownServiceError(service);
  }

  watch(service: string, listener: (instances: Instance[]) => void): Cancel {
    if (typeof listener !== 'function') throw new SettingsError('watch: expected a function to call back');
    const release = this.#closed ? () => undefined : holdProcess();
    this.#holds.add(release);
    let told: Instance[] | undefined;
    let stopped = false;
    const tell = (): void => {
      const usable = this.#usable(service);
      if (stopped || isDeepStrictEqual(usable, told)) return;
      told = usable;
      const listen = async (): Promise<void> => listener([...usable]);
      listen().catch((error: unknown) => this.#logger.error({ err: error, service }, 'A watcher threw.'));
    };
    const unsubscribe = this.#path.lookup?.onChange((changed) => changed === service && tell());
    void this.instances(service).then(tell);
    return () => {
      stopped = true;
      unsubscribe?.();
      release();
      this.#holds.delete(release);
    };
  }

  close(): void {
    this.#closed = true;
    for (const release of this.#holds) release();
  }

  #usable(service: string): Instance[] {
    return usableInstances(this.#path.instances(service) ?? []);
  }
}
