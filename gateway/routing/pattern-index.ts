import type { IncomingHttpHeaders } from 'node:http';
import { ANY_SEGMENTS, type PathPattern, type Segments } from '../http/pattern.js';
import { foldCase, hostName } from '../http/spelling.js';
import { WildcardMap } from './wildcard-map.js';

/** A header, `host` included, and the patterns of which its value must match one. */
export type Requirement = readonly [header: string, patterns: readonly string[]];

const FEW_HEADERS = 16;

interface HasHeaders {
  readonly headers: IncomingHttpHeaders;
}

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

  /** All that may match a path, with the headers of any of these requests. */
  matching({ segments, trailingSlash }: Segments, requests: readonly HasHeaders[] = []): (readonly Item[])[] {
    const lists: Item[][] = [];
    if (this.isEmpty) return lists;
    for (const branch of this.#walk(segments, 'matching')) {
      collect(branch, requests, lists);
      // A last `*` matches the nothing after a slash.
      if (trailingSlash) branch.bySegment?.covering('*', (last) => collect(last, requests, lists));
    }
    return lists;
  }

  /** All that may match every request that a pattern and these headers do. */
  covering({ parts }: PathPattern, headers: IncomingHttpHeaders = {}): (readonly Item[])[] {
    const lists: Item[][] = [];
    for (const branch of this.#walk(parts, 'covering')) collect(branch, [{ headers }], lists);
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
      const folded = foldCase(segment);
      const from = reached;
      reached = [];
      this.#step++;
      for (const branch of from) {
        if (branch.isGap) reach(branch);
        branch.bySegment?.[lookUp](folded, reach);
      }
      if (reached.every(takesTheRest)) break;
    }
    return reached;
  }
}

/** Such a branch ends in `**`, so no further segment changes anything. */
function takesTheRest({ isGap, bySegment }: Branch<unknown>): boolean {
  return isGap && bySegment === undefined;
}

function collect<Item>(
  { items, byHeader }: Branch<Item>,
  requests: readonly HasHeaders[],
  lists: Item[][],
): void {
  if (items.length > 0) lists.push(items);
  if (byHeader === undefined) return;
  const reached = new Set<Branch<Item>>();
  const reach = (next: Branch<Item>): unknown => reached.add(next);
  for (const { headers } of requests) {
    // HTTP/1.0 may send no Host, which `*` still matches.
    byHeader.get('host')?.matching(foldCase(hostName(headers.host ?? '')), reach);
    // Whichever are fewer: a table may name thousands of headers, and a request may have as many.
    for (const name of byHeader.size <= FEW_HEADERS ? byHeader.keys() : Object.keys(headers)) {
      const value = name === 'host' ? undefined : headers[name];
      if (value !== undefined) byHeader.get(name)?.matching(foldCase(String(value)), reach);
    }
  }
  for (const next of reached) collect(next, requests, lists);
}

/** The item of lowest rank that passes the test, from lists that are each in order of rank. */
export function firstOf<Item extends { readonly rank: number }>(
  lists: readonly (readonly Item[])[],
  passes: (item: Item) => boolean,
  mostTriedInEach = Number.POSITIVE_INFINITY,
): Item | undefined {
  let best: Item | undefined;
  for (const list of lists) {
    let tried = 0;
    for (const item of list) {
      if ((best !== undefined && item.rank >= best.rank) || tried++ === mostTriedInEach) break;
      if (passes(item)) best = item;
    }
  }
  return best;
}
