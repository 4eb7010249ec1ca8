import type { Origin } from '../model/origin.js';
import { Leaf, Mapping, Sequence, type Tree } from '../model/tree.js';

/** Both are below the full reader's limits, so that it is the one to refuse. */
const MAX_DEPTH = 50;
const MAX_KEY_CHARACTERS = 500;

const SPACE = /(?:[ \n]|(?<=^|[ \n])#[^\n]*)*/y;
const QUOTED = /"(?:[^"\\\n]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"|'(?:[^'\n]|'')*'/y;
/** Words of printable ASCII. None ends in a colon or starts a comment, and the first starts with no indicator. */
const PLAIN = /(?=[\w/$(]|-\w|\.+\/)(?:[!-9;-~]|:(?=[!-~])| +(?=[!"$-9;-~]))+/y;
/** The same, without commas, brackets and braces. */
const PLAIN_IN_FLOW =
  /(?=[\w/$(]|-\w|\.+\/)(?:[!-+\--9;-Z\\^-z|~]|:(?=[!-+\--Z\\^-z|~])| +(?=[!"$-+\--9;-Z\\^-z|~]))+/y;
const NUMBER = /^(-?\d+(\.\d*)?([eE][-+]?\d+)?|0o[0-7]+|0x[\da-fA-F]+)$/;
const WORDS = new Map<string, boolean | null>([
  ...['null', 'Null', 'NULL'].map((word) => [word, null] as const),
  ...['true', 'True', 'TRUE'].map((word) => [word, true] as const),
  ...['false', 'False', 'FALSE'].map((word) => [word, false] as const),
]);

class NotPlain extends Error {}

/**
 * Reads JSON, and YAML that has only sections, lists and one-line values, several times faster than the
 * library. Undefined for any other text, valid or not: the library reads that, and words every fault.
 */
export function readPlainYaml(source: string, file: string): Tree | undefined {
  const text = source.replaceAll('\r\n', '\n');
  if (/[^\n -~\u00a0-\ufefe]/.test(text)) return undefined;
  try {
    return new PlainReader(text, file).document();
  } catch (error) {
    // A single value or comment of megabytes overflows the stack of an expression.
    if (error instanceof NotPlain || error instanceof RangeError) return undefined;
    throw error;
  }
}

class PlainReader {
  #at = 0;
  #lineStart = 0;
  #origin: Origin & { readonly line: number };

  constructor(
    private readonly text: string,
    private readonly file: string,
  ) {
    this.#origin = { kind: 'file', file, line: 1 };
  }

  document(): Tree {
    this.#skip();
    const tree = this.#block(-1, this.#origin, 0);
    expect(tree instanceof Mapping && this.#at === this.text.length);
    return tree;
  }

  /** -1 at the end, which closes every section. */
  get #column(): number {
    return this.#at < this.text.length ? this.#at - this.#lineStart : -1;
  }

  get #isAtDash(): boolean {
    return this.text.startsWith('- ', this.#at);
  }

  #block(outer: number, origin: Origin, depth: number): Tree {
    expect(depth < MAX_DEPTH);
    if (this.#isAtDash) return this.#list(origin, depth + 1);
    const start = this.#at;
    const isKey = (this.#take(QUOTED) ?? this.#take(PLAIN)) !== undefined && this.text[this.#at] === ':';
    this.#at = start;
    if (isKey) return this.#section(origin, depth + 1);
    // A value that starts below its key is left to the library.
    expect(origin === this.#origin);
    return this.#lastOnLine(outer, origin, depth);
  }

  #section(origin: Origin, depth: number): Tree {
    const column = this.#column;
    const entries = new Map<string, Tree>();
    while (this.#column === column) {
      const place = this.#origin;
      const key = this.#key(PLAIN, entries);
      if (this.#origin === place && this.#column >= 0)
        entries.set(key, this.#lastOnLine(column, place, depth));
      else if (this.#column > column || (this.#column === column && this.#isAtDash))
        entries.set(key, this.#block(column, place, depth));
      else entries.set(key, new Leaf(null, place));
    }
    expect(this.#column < column);
    return new Mapping(entries, origin);
  }

  #list(origin: Origin, depth: number): Tree {
    const column = this.#column;
    const items: Tree[] = [];
    while (this.#column === column && this.#isAtDash) {
      this.#at++;
      expect(!this.#skip());
      items.push(this.#block(column, this.#origin, depth));
    }
    expect(this.#column <= column);
    return new Sequence(items, origin);
  }

  #lastOnLine(outer: number, origin: Origin, depth: number): Tree {
    const tree = this.#value(PLAIN, outer, origin, depth);
    expect((this.#skip() || this.#column < 0) && this.#column <= outer);
    return tree;
  }

  #value(plain: RegExp, outer: number, origin: Origin, depth: number): Tree {
    expect(depth < MAX_DEPTH);
    const opening = this.text[this.#at];
    if (opening === '[') {
      const items: Tree[] = [];
      this.#flow(']', outer, () => items.push(this.#value(PLAIN_IN_FLOW, outer, this.#origin, depth + 1)));
      return new Sequence(items, origin);
    }
    if (opening === '{') {
      const entries = new Map<string, Tree>();
      this.#flow('}', outer, () => {
        const place = this.#origin;
        const key = this.#key(PLAIN_IN_FLOW, entries);
        expect(this.#origin === place);
        entries.set(key, this.#value(PLAIN_IN_FLOW, outer, place, depth + 1));
      });
      return new Mapping(entries, origin);
    }
    const source = this.#scalar(plain);
    if (opening === '"' || opening === "'") return new Leaf(source, origin, undefined, source);
    const word = WORDS.get(source);
    if (word === null) return new Leaf(null, origin);
    return new Leaf(word ?? (NUMBER.test(source) ? Number(source) : source), origin, undefined, source);
  }

  #flow(closing: string, outer: number, readItem: () => void): void {
    const next = (): string | undefined => {
      const start = this.#at;
      // The library is particular about where comments stand within brackets.
      if (this.#skip()) expect(this.#column > outer && !this.text.slice(start, this.#at).includes('\n#'));
      return this.text[this.#at];
    };
    do {
      this.#at++;
      if (next() === closing) break;
      readItem();
    } while (next() === ',');
    expect(this.text[this.#at++] === closing);
  }

  /** Also passes the colon and the space after it, which JSON may leave out. */
  #key(plain: RegExp, earlier: ReadonlyMap<string, Tree>): string {
    const start = this.#at;
    const key = this.#scalar(plain);
    expect(this.#at - start < MAX_KEY_CHARACTERS && key !== '<<' && !earlier.has(key));
    expect(this.text[this.#at++] === ':');
    const after = this.text[this.#at] ?? ' ';
    expect(after === ' ' || after === '\n' || (plain === PLAIN_IN_FLOW && this.text[start] === '"'));
    this.#skip();
    return key;
  }

  #scalar(plain: RegExp): string {
    const written = this.#take(plain) ?? this.#take(QUOTED);
    expect(written !== undefined);
    if (written[0] === '"') return String(JSON.parse(written));
    return written[0] === "'" ? written.slice(1, -1).replaceAll("''", "'") : written;
  }

  /** Passes spaces and comments, and tells whether that led to another line. */
  #skip(): boolean {
    const start = this.#at;
    const space = this.#take(SPACE) ?? '';
    if (!space.includes('\n')) return false;
    this.#lineStart = start + space.lastIndexOf('\n') + 1;
    this.#origin = { kind: 'file', file: this.file, line: this.#origin.line + space.split('\n').length - 1 };
    return true;
  }

  #take(pattern: RegExp): string | undefined {
    const start = this.#at;
    pattern.lastIndex = start;
    if (!pattern.test(this.text)) return undefined;
    this.#at = pattern.lastIndex;
    return this.text.slice(start, this.#at);
  }
}

function expect(holds: boolean): asserts holds {
  if (!holds) throw new NotPlain();
}
