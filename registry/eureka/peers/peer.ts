import { backoffMs, pause } from '../../../core/clock.js';
import { RegistryConnection } from '../../../core/connection/connection.js';
import { parseJson, RegistryRefusedError } from '../../../core/connection/errors.js';
import { messageOf } from '../../../core/errors.js';
import { readApplications, readRecord } from '../../../core/eureka/read.js';
import type { EurekaRecord } from '../../../core/eureka/record.js';
import type { RegistryContext } from '../../http/context.js';
import { register } from '../protocol/operations.js';
import { type ItemResponse, NODE_HEADER, OWN_REQUEST_STATUS, readResponses, writeItem } from './batch.js';
import { PeerOutbox, type Task } from './outbox.js';

/** Eureka's own batch size. */
const MAX_BATCH_ITEMS = 250;
const GATHER_MS = 50;
const RETRY_BASE_MS = 100;
const RETRY_MAX_MS = 2000;

/** Another Eureka or Waypost server, and the one loop that sends it this node's writes. */
export class EurekaPeer {
  readonly outbox = new PeerOutbox();
  /** The URL leads back to this node. */
  isSelf = false;
  /** Why the latest batch did not arrive. */
  problem: string | undefined;
  readonly #context: RegistryContext;
  readonly #connection: RegistryConnection;
  readonly #headers: Readonly<Record<string, string>>;
  readonly #closing = new AbortController();
  #sending: Promise<void> | undefined;
  #batchSize = MAX_BATCH_ITEMS;

  constructor(url: string, nodeId: string, context: RegistryContext) {
    this.#context = context;
    this.#connection = new RegistryConnection({ ...context.settings, url: [url] });
    this.#headers = { accept: 'application/json', 'accept-encoding': 'gzip', [NODE_HEADER]: nodeId };
  }

  /** Without credentials. */
  get url(): string {
    return this.#connection.url;
  }

  tell(task: Task): void {
    if (this.isSelf || this.#closing.signal.aborted) return;
    this.outbox.add(task);
    this.#sending ??= this.#sendAll();
  }

  /** Its whole list. That is empty if it is this node, or is itself still starting. */
  async list(signal: AbortSignal): Promise<EurekaRecord[]> {
    const reply = await this.#connection.request({
      method: 'GET',
      path: '/apps/',
      headers: this.#headers,
      signal,
    });
    this.isSelf ||= reply.status === OWN_REQUEST_STATUS;
    if (this.isSelf || reply.status === 403) return [];
    if (reply.status !== 200) throw new RegistryRefusedError('list its instances', reply);
    const { records, problems } = readApplications(parseJson(reply.text), this.#context.clock.wallMs());
    for (const problem of problems) this.#warn(`A peer's instance was not copied: ${problem}`);
    return records;
  }

  /** Takes a record that the peer holds. One that breaks a limit is left out with a warning. */
  adopt(read: () => EurekaRecord): void {
    try {
      register(this.#context.registry, read(), 'peer');
    } catch (error) {
      this.#warn(`A peer's instance was not copied: ${messageOf(error)}`);
    }
  }

  /** Makes a last try to deliver what is waiting, for as long as `patience` lasts. */
  async close(patience: Promise<void>): Promise<void> {
    this.#closing.abort();
    await Promise.race([this.#sending, patience]);
    await this.#connection.close();
  }

  async #sendAll(): Promise<void> {
    const { signal } = this.#closing;
    let failures = 0;
    do {
      const delayMs =
        failures > 0 ? backoffMs(failures, RETRY_BASE_MS, RETRY_MAX_MS, Math.random) : GATHER_MS;
      if (failures > 0 || this.outbox.size < this.#batchSize)
        await pause(this.#context.clock, delayMs, signal);
      const tasks = this.outbox.first(this.#batchSize);
      if (tasks.length === 0) break;
      try {
        await this.#sendBatch(tasks);
        this.#report(undefined);
        failures = 0;
      } catch (error) {
        if (signal.aborted) break;
        this.#report(messageOf(error));
        failures++;
      }
    } while (this.outbox.size > 0 && !this.isSelf);
    this.#sending = undefined;
  }

  /** Logs an outage once as it begins and once as it ends. */
  #report(problem: string | undefined): void {
    const wasAway = this.problem !== undefined;
    this.problem = problem;
    if (problem !== undefined && !wasAway) this.#warn(`${problem} Changes for this peer are kept.`);
    if (problem === undefined && wasAway)
      this.#context.logger.info({ peer: this.url }, 'A peer is reachable again.');
  }

  async #sendBatch(tasks: readonly Task[]): Promise<void> {
    const json = { replicationList: tasks.map((task) => writeItem(task.action, this.#leaseFor(task))) };
    const path = '/peerreplication/batch/';
    const reply = await this.#connection.request({ method: 'POST', path, headers: this.#headers, json });
    if (reply.status === OWN_REQUEST_STATUS) {
      this.isSelf = true;
    } else if (reply.status === 400 || reply.status === 413) {
      this.#narrow(tasks, reply.status);
    } else {
      if (reply.status !== 200) throw new RegistryRefusedError('take replicated changes', reply);
      const responses = readResponses(parseJson(reply.text));
      if (responses.length !== tasks.length) throw new Error('The peer gave no answer for each change.');
      for (const [index, task] of tasks.entries()) this.#settle(task, responses[index]);
      this.#batchSize = Math.min(MAX_BATCH_ITEMS, this.#batchSize + 1);
    }
  }

  /** A record or a heartbeat tells of the instance as it is now. The other tasks tell what happened to it. */
  #leaseFor({ action, lease }: Task): Task['lease'] {
    if (action !== 'Register' && action !== 'Heartbeat') return lease;
    return this.#context.registry.get(lease.instance.service, lease.instance.id) ?? lease;
  }

  /** Halves a batch that is refused whole, so that one large or unreadable record cannot block the rest. */
  #narrow(tasks: readonly Task[], status: number): void {
    this.#batchSize = Math.ceil(tasks.length / 2);
    const [task] = tasks;
    if (task === undefined || tasks.length > 1) return;
    this.outbox.remove(task);
    const { service, id } = task.lease.instance;
    this.#warn(`A peer refused ${task.action} of ${service} ${id} with ${status}.`);
  }

  #settle(task: Task, response: ItemResponse | undefined): void {
    const { registry, clock } = this.#context;
    this.outbox.remove(task);
    const lease = registry.get(task.lease.instance.service, task.lease.instance.id);
    if (lease === undefined || task.action === 'Cancel' || task.action === 'Register') return;
    if (response?.statusCode === 404) this.outbox.add({ action: 'Register', lease });
    if (response?.statusCode === 409) this.adopt(() => readRecord(response.responseEntity, clock.wallMs()));
  }

  #warn(message: string): void {
    this.#context.logger.warn({ peer: this.url }, message);
  }
}
