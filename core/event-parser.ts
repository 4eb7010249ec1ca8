// No imports: the dashboard runs this in browsers too.

/** Far above any snapshot piece, which is the largest event that a registry sends. */
const MAX_EVENT_CHARACTERS = 64 * 2 ** 20;

export interface ServerEvent {
  readonly name: string;
  readonly data: string;
  readonly id: string | undefined;
}

/** Reads server-sent events from bytes that may be split anywhere. An unfinished event is never given. */
export class EventParser {
  readonly #decoder = new TextDecoder();
  #unfinishedLine = '';
  #name = 'message';
  #data: string | undefined;
  #id: string | undefined;

  push(chunk: Uint8Array): ServerEvent[] {
    const lines = this.#decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = this.#unfinishedLine + lines[0];
    this.#unfinishedLine = lines.pop() ?? '';
    const events = lines.flatMap((line) => this.#read(line.endsWith('\r') ? line.slice(0, -1) : line) ?? []);
    if (this.#unfinishedLine.length + (this.#data?.length ?? 0) > MAX_EVENT_CHARACTERS) {
      throw new Error(`an event is over ${MAX_EVENT_CHARACTERS} characters`);
    }
    return events;
  }

  #read(line: string): ServerEvent | undefined {
    if (line === '') return this.#finish();
    const colon = line.indexOf(':');
    if (colon === -1) return undefined;
    const field = line.slice(0, colon);
    const value = line.slice(line[colon + 1] === ' ' ? colon + 2 : colon + 1);
    if (field === 'event') this.#name = value;
    if (field === 'id') this.#id = value;
    if (field === 'data') this.#data = this.#data === undefined ? value : `${this.#data}\n${value}`;
    return undefined;
  }

  #finish(): ServerEvent | undefined {
    const event = this.#data === undefined ? undefined : { name: this.#name, data: this.#data, id: this.#id };
    this.#name = 'message';
    this.#data = undefined;
    this.#id = undefined;
    return event;
  }
}
