import { z } from 'zod';
import { pause } from '../../core/clock.js';
import { parseJson, RegistryRefusedError, RegistryUnreachableError } from '../../core/connection/errors.js';
import { isError, toError } from '../../core/errors.js';
import { isInstanceDocument, paths, toInstanceDocument } from '../../core/protocol.js';
import type { Scope, Snapshot, SourceContext } from './source.js';

const statusDocument = z.object({ ageMs: z.number() });
const servicesDocument = z.object({
  position: z.string(),
  services: z.array(z.object({ instances: z.array(z.unknown()) })),
});

/** Asks for the whole list again and again, for as long as the watch stream does not get through. */
export class Poller {
  /** Whether the latest request was answered. */
  works = false;
  /** Whether it has replaced the list, which then matches no position of an earlier watch. */
  hasReported = false;
  readonly #context: SourceContext;
  readonly #scope: () => Scope;
  readonly #end = new AbortController();
  #nap = new AbortController();

  constructor(context: SourceContext, scope: () => Scope) {
    this.#context = context;
    this.#scope = scope;
    void this.#run();
  }

  /** Asks now, or straight after the request that is under way. */
  hurry(): void {
    this.#nap.abort();
  }

  close(): void {
    this.#end.abort();
    this.hurry();
  }

  async #run(): Promise<void> {
    const { sink, clock, settings } = this.#context;
    while (!this.#end.signal.aborted) {
      this.#nap = new AbortController();
      const outcome = await this.#fetch(this.#scope()).catch(toError);
      if (this.#end.signal.aborted) return;
      this.works = !isError(outcome);
      this.hasReported ||= this.works;
      if (isError(outcome)) sink.lost(outcome);
      else sink.replace(outcome);
      await pause(clock, settings.pollInterval, this.#nap.signal);
    }
  }

  async #fetch(scope: Scope): Promise<Snapshot> {
    const { ageMs } = await this.#read(paths.status, statusDocument);
    const { position, services } = await this.#read(paths.services, servicesDocument);
    const instances = services
      .flatMap((service) => service.instances.filter(isInstanceDocument))
      .filter(({ service }) => scope === 'all' || scope.has(service))
      .map(toInstanceDocument);
    return { scope, instances, epoch: position.replace(/:\d+$/, ''), epochAgeMs: ageMs };
  }

  async #read<Document>(path: string, schema: z.ZodType<Document>): Promise<Document> {
    const { connection } = this.#context;
    const reply = await connection.request({ method: 'GET', path, signal: this.#end.signal });
    if (reply.status !== 200) throw new RegistryRefusedError('list its services', reply);
    const document = schema.safeParse(parseJson(reply.text));
    if (document.success) return document.data;
    throw new RegistryUnreachableError([`${connection.url} (its answer is not a registry's)`]);
  }
}
