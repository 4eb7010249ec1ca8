import { codeOf, messageOf, SettingsError, WaypostError } from '../../../core/errors.js';

/** What one process can ask of the other. Arguments and results cross by structured clone. */
type Methods<Api> = { [Name in keyof Api]: (argument: never) => unknown };

/** `process` in a worker; the worker's handle in the primary. */
export interface Port {
  send(messages: Message[], sent: (error: Error | null) => void): unknown;
  onMessages(listener: (messages: Message[]) => void): void;
}

type Message =
  | { id: number; method: string; argument: unknown }
  | { id: number; result: unknown }
  | { id: number; failure: { code: string | undefined; message: string } };

interface Caller {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** Calls between the primary and a worker. All that is said in one turn of the event loop is one write. */
export class Channel<Remote extends Methods<Remote>, Local extends Methods<Local>> {
  readonly #port: Port;
  readonly #local: Local;
  readonly #callers = new Map<number, Caller>();
  #outbox: Message[] = [];
  #lastId = 0;
  #closedBy: Error | undefined;

  constructor(port: Port, local: Local) {
    this.#port = port;
    this.#local = local;
    port.onMessages((messages) => {
      // Libraries in a worker, such as process monitors, may send messages of their own.
      if (Array.isArray(messages)) for (const message of messages) this.#receive(message);
    });
  }

  call<Name extends keyof Remote & string>(
    method: Name,
    ...[argument]: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    if (this.#closedBy) return Promise.reject(this.#closedBy);
    const id = ++this.#lastId;
    this.#send({ id, method, argument });
    return new Promise((resolve, reject) => this.#callers.set(id, { resolve, reject }));
  }

  /** Fails the calls under way, and all later ones. */
  close(reason: Error): void {
    this.#closedBy = reason;
    for (const { reject } of this.#callers.values()) reject(reason);
    this.#callers.clear();
  }

  #receive(message: Message): void {
    if ('method' in message) {
      void this.#serve(message.id, message.method, message.argument);
      return;
    }
    const caller = this.#callers.get(message.id);
    this.#callers.delete(message.id);
    if ('failure' in message) caller?.reject(revive(message.failure));
    else caller?.resolve(message.result);
  }

  async #serve(id: number, method: string, argument: unknown): Promise<void> {
    try {
      this.#send({
        id,
        result: await Reflect.apply(Reflect.get(this.#local, method), this.#local, [argument]),
      });
    } catch (error) {
      this.#send({ id, failure: { code: codeOf(error), message: messageOf(error) } });
    }
  }

  #send(message: Message): void {
    if (this.#outbox.push(message) > 1) return;
    setImmediate(() => {
      const messages = this.#outbox;
      this.#outbox = [];
      // A write fails only when the other process is gone, and its exit is handled where it is noticed.
      this.#port.send(messages, () => undefined);
    });
  }
}

function revive({ code = 'WAYPOST_WORKER', message }: { code: string | undefined; message: string }): Error {
  return code === 'WAYPOST_SETTINGS' ? new SettingsError(message) : new WaypostError(code, message);
}
