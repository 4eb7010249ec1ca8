import { isAlias, isMap, isScalar, isSeq, LineCounter, type Pair, parseAllDocuments } from 'yaml';
import { SettingsError } from '../../errors.js';
import type { Origin } from '../model/origin.js';
import { located } from '../model/report.js';
import { Leaf, Mapping, Sequence, type Tree } from '../model/tree.js';
import { firstFault } from './yaml-faults.js';

/** With aliases written out. Ten thousand routes of ten keys each are a tenth of this. */
const MAX_VALUES = 1_000_000;
const MAX_DEPTH = 100;

/** The documents of a YAML file, or the one of a JSON file, each value with its line. */
export function parseYaml(source: string, file: string): Tree[] {
  const format = /\.json$/i.test(file) ? 'JSON' : 'YAML';
  // No JSON string spans lines, so a line that starts with // can only be a comment.
  const text = format === 'JSON' ? source.replace(/^[ \t]*\/\/.*/gm, '') : source;
  const lines = new LineCounter();
  const reader = new Reader(file, lines);
  const documents = parseAllDocuments(text, { lineCounter: lines, prettyErrors: false, uniqueKeys: false });
  return documents.map((document) => {
    const fault = firstFault(document, text, format);
    if (fault === undefined) return reader.read(document.contents, document.range[0], 0);
    const { col } = lines.linePos(fault.offset);
    throw reader.fault(fault.offset, `is not valid ${format} at column ${col}: ${fault.advice}`);
  });
}

class Reader {
  readonly #anchors = new Map<string, { tree: Tree; size: number }>();
  #values = 0;

  constructor(
    private readonly file: string,
    private readonly lines: LineCounter,
  ) {}

  fault(offset: number, message: string): SettingsError {
    return new SettingsError(located(this.#originAt(offset), '', message));
  }

  /** `offset` is that of the value's key, which is the line a person looks for. */
  read(node: unknown, offset: number, depth: number): Tree {
    if (depth > MAX_DEPTH) throw this.fault(offset, `is nested more than ${MAX_DEPTH} deep`);
    if (isAlias(node)) return this.#alias(node.source, offset);
    const before = this.#values++;
    const tree = this.#plain(node, offset, depth + 1);
    const anchor = isScalar(node) || isMap(node) || isSeq(node) ? node.anchor : undefined;
    if (anchor !== undefined) this.#anchors.set(anchor, { tree, size: this.#values - before });
    return tree;
  }

  #originAt(offset: number): Origin {
    return { kind: 'file', file: this.file, line: Math.max(1, this.lines.linePos(offset).line) };
  }

  #alias(name: string, offset: number): Tree {
    const anchored = this.#anchors.get(name);
    if (anchored === undefined)
      throw this.fault(offset, `refers to no earlier anchor; a value that starts with * needs quotes`);
    this.#values += anchored.size;
    if (this.#values > MAX_VALUES)
      throw this.fault(offset, `has aliases that make over ${MAX_VALUES} values`);
    return anchored.tree;
  }

  #plain(node: unknown, offset: number, depth: number): Tree {
    const origin = this.#originAt(offset);
    if (isMap(node)) return new Mapping(this.#entries(node.items, offset, depth), origin);
    if (isSeq(node)) {
      return new Sequence(
        node.items.map((item) => this.read(item, startOf(item) ?? offset, depth)),
        origin,
      );
    }
    if (!isScalar(node) || node.value === null) return new Leaf(null, origin);
    const { value, source = String(value) } = node;
    return new Leaf(
      typeof value === 'number' || typeof value === 'boolean' ? value : source,
      origin,
      undefined,
      source,
    );
  }

  #entries(pairs: readonly Pair[], start: number, depth: number): Map<string, Tree> {
    const entries = new Map<string, Tree>();
    const offsets = new Map<string, number>();
    for (const { key, value } of pairs) {
      const offset = startOf(key) ?? start;
      if (!isScalar(key))
        throw this.fault(offset, 'expected a plain key; a value that starts with { needs quotes');
      const name = key.source ?? String(key.value);
      const tree = this.read(value, offset, depth);
      if (name === '<<') {
        for (const [inherited, part] of this.#inherited(tree, offset)) {
          if (!entries.has(inherited)) entries.set(inherited, part);
        }
        continue;
      }
      const earlier = offsets.get(name);
      if (earlier !== undefined) {
        throw this.fault(
          offset,
          `${name}: is given twice, first on line ${this.lines.linePos(earlier).line}`,
        );
      }
      offsets.set(name, offset);
      entries.set(name, tree);
    }
    return entries;
  }

  #inherited(tree: Tree, offset: number): [string, Tree][] {
    if (tree instanceof Leaf) throw this.fault(offset, '<<: expected an alias of a section');
    return tree instanceof Mapping
      ? [...tree.entries]
      : tree.items.flatMap((item) => this.#inherited(item, offset));
  }
}

function startOf(node: unknown): number | undefined {
  return isScalar(node) || isMap(node) || isSeq(node) || isAlias(node) ? node.range?.[0] : undefined;
}
