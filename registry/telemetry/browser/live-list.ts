import { request } from '../../../core/dashboard/browser/session.js';
import { EventParser, type ServerEvent } from '../../../core/event-parser.js';
import { type InstanceDocument, paths, SILENCE_LIMIT_MS, type WatchEvents } from '../../../core/protocol.js';

type Services = Map<string, Map<string, InstanceDocument>>;

/** The registry's list, kept current by its watch stream. */
export class LiveList {
  /** By service, then by id. */
  services: Services = new Map();
  readonly #onChange: () => void;
  /** A snapshot that is still arriving. The old list stays on show until it is whole. */
  #arriving: Services | undefined;
  #position: string | undefined;
  #synced: Promise<void> | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** Resolves once the list is current. If the stream has ended, this opens it again. */
  follow(): Promise<void> {
    this.#synced ??= new Promise((resolve, reject) => {
      this.#read(resolve)
        .then(reject, reject)
        .finally(() => {
          this.#synced = undefined;
        });
    });
    return this.#synced;
  }

  async #read(onSynced: () => void): Promise<void> {
    const silence = new AbortController();
    const watchSilence = () => setTimeout(() => silence.abort(), SILENCE_LIMIT_MS);
    let timer = watchSilence();
    const { body } = await request(paths.watch({ position: this.#position }), { signal: silence.signal });
    const reader = body?.getReader();
    const parser = new EventParser();
    for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
      clearTimeout(timer);
      timer = watchSilence();
      for (const event of parser.push(chunk.value)) {
        this.#apply(event);
        if (event.name === 'synced') onSynced();
      }
      if (this.#arriving === undefined) this.#onChange();
    }
  }

  #apply({ name, data, id }: ServerEvent): void {
    if (name === 'hello') {
      const { resumed }: WatchEvents['hello'] = JSON.parse(data);
      this.#arriving = resumed ? undefined : new Map();
    } else if (name === 'snapshot') {
      const { instances }: WatchEvents['snapshot'] = JSON.parse(data);
      for (const instance of instances) this.#put(instance);
    } else if (name === 'synced') {
      this.services = this.#arriving ?? this.services;
      this.#arriving = undefined;
    } else if (name === 'put') {
      this.#put(JSON.parse(data));
    } else if (name === 'remove') {
      this.#remove(JSON.parse(data));
    }
    if (this.#arriving === undefined) this.#position = id ?? this.#position;
  }

  #put(instance: InstanceDocument): void {
    const services = this.#arriving ?? this.services;
    services.set(instance.service, (services.get(instance.service) ?? new Map()).set(instance.id, instance));
  }

  #remove({ service, id }: WatchEvents['remove']): void {
    const services = this.#arriving ?? this.services;
    services.get(service)?.delete(id);
    if (services.get(service)?.size === 0) services.delete(service);
  }
}
