import type { FilterContext } from '../../filters/filter.js';
import { callerNetwork } from '../../http/address-list.js';

type ReadTrait = (context: FilterContext) => string | undefined;

const READERS = new Map<string, ReadTrait>([
  ['ip', ({ request }) => callerNetwork(request.clientAddress)],
  ['user', ({ state }) => state.identity?.subject],
  ['route', ({ route }) => route.id],
  ['path', ({ request }) => request.matchedPath],
  ['method', ({ request }) => request.method],
]);

/** Reads what a setting such as `ip` or `cookie:session` names. Undefined for a request without it. */
export function traitReader(trait: string): ReadTrait {
  const [kind = '', name = ''] = trait.split(':');
  // The first of several, as most servers read it; otherwise each added copy would make a new caller.
  if (kind === 'header') return ({ request }) => request.headers.getAll(name)[0] || undefined;
  return READERS.get(kind) ?? (({ request }) => cookieValue(request.headers.getAll('cookie'), name));
}

function cookieValue(headers: readonly string[], name: string): string | undefined {
  const pairs = headers.flatMap((header) => header.split(';')).map((pair) => pair.trim());
  return pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1) || undefined;
}
