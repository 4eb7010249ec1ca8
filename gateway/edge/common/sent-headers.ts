import type { HeaderList } from '../../http/headers.js';
import { foldHeaderName } from '../../http/spelling.js';

/** What built-in filters took out of a request's headers, which those after them may still need. */
const takenFrom = new WeakMap<HeaderList, Map<string, string | undefined>>();

/** Removes every spelling of a header. `sentValue` still gives it. */
export function takeHeader(headers: HeaderList, name: string): void {
  const taken = takenFrom.get(headers) ?? new Map();
  const folded = foldHeaderName(name);
  takenFrom.set(headers, taken.set(folded, sentValue(headers, name)));
  for (let at = placeOf(headers, folded, 0); at >= 0; at = placeOf(headers, folded, at)) {
    headers.raw.splice(at, 2);
  }
}

/** A header's first value, as most servers read it, from before any built-in filter changed it. */
export function sentValue(headers: HeaderList, name: string): string | undefined {
  const folded = foldHeaderName(name);
  const taken = takenFrom.get(headers);
  if (taken?.has(folded)) return taken.get(folded);
  const [exact] = headers.getAll(name);
  if (exact !== undefined) return exact;
  const at = placeOf(headers, folded, 0);
  return at < 0 ? undefined : headers.raw[at + 1];
}

function placeOf({ raw }: HeaderList, folded: string, from: number): number {
  for (let at = from; at < raw.length; at += 2) {
    const name = raw[at] ?? '';
    if (name.length === folded.length && foldHeaderName(name) === folded) return at;
  }
  return -1;
}
