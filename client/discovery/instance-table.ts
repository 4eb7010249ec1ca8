import { isDeepStrictEqual } from 'node:util';
import type { Instance } from '../../core/instance.js';
import type { Change, Scope, Snapshot } from './source.js';

/** A service that has lost its instances is remembered, to tell "down" from "never seen". */
const MAX_EMPTY_SERVICES = 10_000;

interface Entry {
  readonly instance: Instance;
  /** The registry's epoch in which it was last listed. */
  readonly epoch: string;
}

interface Service {
  readonly entries: Map<string, Entry>;
  /** Made when first read after a change. */
  list: readonly Instance[] | undefined;
}

/** The instances a client knows. It has no timers, and notes which services change. */
export class InstanceTable {
  readonly #services = new Map<string, Service>();
  readonly #empty = new Set<string>();
  #changed = new Set<string>();
  #epoch = '';

  instances(name: string): readonly Instance[] | undefined {
    const service = this.#services.get(name);
    if (service === undefined) return undefined;
    service.list ??= Array.from(service.entries.values(), (entry) => entry.instance);
    return service.list;
  }

  services(): string[] {
    return [...this.#services.keys()];
  }

  apply(change: Change): void {
    if (change.type === 'put') this.#put(change.instance);
    else this.#remove(change.service, change.id);
  }

  /** Takes a snapshot. Instances that it lacks stay if they are leftovers of another epoch. */
  replace({ scope, instances, epoch }: Snapshot): void {
    this.#epoch = epoch;
    const listed = new Set<Entry>();
    for (const instance of instances) listed.add(this.#put(instance));
    this.#removeWhere(scope, (entry) => entry.epoch === epoch && !listed.has(entry));
  }

  /** Forgets the instances that the registry has not listed in its present epoch. */
  dropLeftovers(scope: Scope): void {
    this.#removeWhere(scope, (entry) => entry.epoch !== this.#epoch);
  }

  /** The services that changed since this was last asked. */
  takeChanged(): ReadonlySet<string> {
    const changed = this.#changed;
    this.#changed = new Set();
    return changed;
  }

  #put(instance: Instance): Entry {
    const service = this.#services.get(instance.service) ?? { entries: new Map(), list: undefined };
    this.#services.set(instance.service, service);
    this.#empty.delete(instance.service);
    const known: Instance | undefined = service.entries.get(instance.id)?.instance;
    const same = known !== undefined && isDeepStrictEqual(known, instance);
    const entry = { instance: same ? known : instance, epoch: this.#epoch };
    service.entries.set(instance.id, entry);
    if (!same) this.#touch(instance.service, service);
    return entry;
  }

  #remove(name: string, id: string): void {
    const service = this.#services.get(name);
    if (!service?.entries.delete(id)) return;
    this.#touch(name, service);
    if (service.entries.size === 0) this.#empty.add(name);
    for (const oldest of this.#empty) {
      if (this.#empty.size <= MAX_EMPTY_SERVICES) break;
      this.#empty.delete(oldest);
      this.#services.delete(oldest);
      this.#changed.add(oldest);
    }
  }

  #removeWhere(scope: Scope, isGone: (entry: Entry) => boolean): void {
    for (const name of scope === 'all' ? this.#services.keys() : scope) {
      for (const [id, entry] of this.#services.get(name)?.entries ?? []) {
        if (isGone(entry)) this.#remove(name, id);
      }
    }
  }

  #touch(name: string, service: Service): void {
    service.list = undefined;
    this.#changed.add(name);
  }
}
