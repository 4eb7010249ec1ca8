import { validateHeaderName, validateHeaderValue } from 'node:http';
import { headerIndex } from '../../client/transport/headers.js';

export type HeaderValues = Readonly<Record<string, string | number | readonly string[]>>;

/**
 * Headers in the order and spelling they arrived in. Names are case-insensitive. Values hold one byte per
 * character (Latin-1), as in Node, so that bytes beyond ASCII pass through unchanged.
 */
export class HeaderList implements Iterable<[name: string, value: string]> {
  /** Names and values in turn. */
  readonly raw: string[];

  constructor(raw: string[] = []) {
    this.raw = raw;
  }

  static from(values: HeaderValues = {}): HeaderList {
    const headers = new HeaderList();
    for (const [name, value] of Object.entries(values)) headers.set(name, value);
    return headers;
  }

  /** Repeated headers are joined with commas, so that a second copy cannot hide behind the first. */
  get(name: string): string | undefined {
    const values = this.getAll(name);
    return values.length > 1 ? values.join(', ') : values[0];
  }

  getAll(name: string): string[] {
    const values: string[] = [];
    for (let at = this.#find(name, 0); at >= 0; at = this.#find(name, at + 2)) {
      values.push(this.raw[at + 1] ?? '');
    }
    return values;
  }

  has(name: string): boolean {
    return this.#find(name, 0) >= 0;
  }

  /** Throws on a name or value that HTTP cannot carry, such as one with a line break. */
  set(name: string, value: string | number | readonly string[]): void {
    this.delete(name);
    if (typeof value === 'object') for (const item of value) this.append(name, item);
    else this.append(name, value);
  }

  append(name: string, value: string | number): void {
    const text = String(value);
    validateHeaderName(name);
    validateHeaderValue(name, text);
    this.raw.push(name, text);
  }

  delete(name: string): void {
    for (let at = this.#find(name, 0); at >= 0; at = this.#find(name, at)) this.raw.splice(at, 2);
  }

  *[Symbol.iterator](): Iterator<[name: string, value: string]> {
    for (let at = 0; at < this.raw.length; at += 2) yield [this.raw[at] ?? '', this.raw[at + 1] ?? ''];
  }

  #find(name: string, from: number): number {
    return headerIndex(this.raw, name.toLowerCase(), from);
  }
}
