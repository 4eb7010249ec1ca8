import type { IncomingHttpHeaders } from 'node:http';
import { ANY_SEGMENTS, type PathPattern, type Segments } from '../http/pattern.js';
import { foldCase, hostName } from '../http/spelling.js';
import { WildcardMap } from './wildcard-map.js';

/** A header, `host` included, and the patterns of which its value must match one. */
export type Requirement = readonly [header: string, patterns: readonly string[]];

class Branch<Item> {
  readonly items: Item[] = [];
  bySegment: WildcardMap<Branch<Item>> | undefined;
  byHeader: Map<string, WildcardMap<Branch<Item>>> | undefined;
  afterGap: Branch<Item> | undefined;
  /** Whether it follows a `**`, and so stays in play whatever segments come. */
  isGap = false;
  /** The step of a walk that reached it last, so that no step takes it twice. */
  reachedIn = 0;
}

/**
 * Narrows many patterns to the few worth trying, in a tree of their segments and then their headers. It
 * overlooks case and trailing slashes, so it serves `matches` and `resembles` alike. A look-up gives lists,
 * each in the order of adding. An item may be added under several patterns.
 */
export class PatternIndex<Item> {
  readonly #root = new Branch<Item>();
  #step = 0;
  isEmpty = true;

  add(item: Item, { parts }: PathPattern, requirements: readonly Requirement[] = []): void {
    const make = (): Branch<Item> => new Branch();
    let branch = this.#root;
    for (const part of parts) {
      if (part === ANY_SEGMENTS) {
        branch.afterGap ??= make();
        branch = branch.afterGap;
        branch.isGap = true;
      } else {
        branch.bySegment ??= new WildcardMap();
        branch = branch.bySegment.at(foldCase(part), make);
      }
    }
    let ends = [branch];
    for (const [header, patterns] of requirements) {
      ends = ends.flatMap((end) => {
        end.byHeader ??= new Map();
        const byValue = end.byHeader.get(header) ?? new WildcardMap();
        end.byHeader.set(header, byValue);
        return patterns.map((pattern) => byValue.at(foldCase(pattern), make));
      });
    }
    for (const end of ends) end.items.push(item);
    this.isEmpty = false;
  }

  /** All that may match a request. */
  matching({ segments, trailingSlash }: Segments, headers: IncomingHttpHeaders = {}): (readonly Item[])[] {
    const lists: Item[][] = [];
    if (this.isEmpty) return lists;
    for (const branch of this.#walk(segments, 'matching')) {
      collect(branch, headers, lists);
      // A last `*` matches the nothing after a slash.
      if (trailingSlash) branch.bySegment?.covering('*', (last) => collect(last, headers, lists));
    }
    return lists;
  }

  /** All that may match every request that a pattern and these headers do. */
  covering({ parts }: PathPattern, headers: IncomingHttpHeaders = {}): (readonly Item[])[] {
    const lists: Item[][] = [];
    for (const branch of this.#walk(parts, 'covering')) collect(branch, headers, lists);
    return lists;
  }

  #walk(segments: readonly string[], lookUp: 'matching' | 'covering'): Branch<Item>[] {
    let reached: Branch<Item>[] = [];
    const reach = (branch: Branch<Item>): void => {
      if (branch.reachedIn === this.#step) return;
      branch.reachedIn = this.#step;
      reached.push(branch);
      if (branch.afterGap !== undefined) reach(branch.afterGap);
    };
    this.#step++;
    reach(this.#root);
    for (const segment of segments) {
      const from = reached;
      reached = [];
      this.#step++;
      for (const branch of from) {
        if (branch.isGap) reach(branch);
        branch.bySegment?.[lookUp](foldCase(segment), reach);
      }
      if (reached.length === 0) break;
    }
    return reached;
  }
}

function collect<Item>(branch: Branch<Item>, headers: IncomingHttpHeaders, lists: Item[][]): void {
  if (branch.items.length > 0) lists.push(branch.items);
  if (branch.byHeader === undefined) return;
  // HTTP/1.0 may send no Host, which `*` still matches.
  for (const [name, value] of Object.entries({ host: '', ...headers })) {
    const byValue = branch.byHeader.get(name);
    const text = byValue && foldCase(name === 'host' ? hostName(String(value)) : String(value));
    byValue?.matching(text ?? '', (next) => collect(next, headers, lists));
  }
}

/** The item of lowest rank that passes the test, from lists that are each in order of rank. */
export function firstOf<Item extends { readonly rank: number }>(
  lists: readonly (readonly Item[])[],
  passes: (item: Item) => boolean,
): Item | undefined {
  let best: Item | undefined;
  for (const list of lists) {
    for (const item of list) {
      if (best !== undefined && item.rank >= best.rank) break;
      if (passes(item)) best = item;
    }
  }
  return best;
}
