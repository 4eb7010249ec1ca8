import { callerNetwork } from '../../../core/address-list.js';
import type { FilterContext } from '../../filters/filter.js';
import { cookieValue } from '../../http/cookies.js';
import { sentValue } from './sent-headers.js';

type ReadTrait = (context: FilterContext) => string | undefined;

const READERS = new Map<string, ReadTrait>([
  ['ip', ({ request }) => callerNetwork(request.clientAddress)],
  ['user', ({ state }) => state.identity?.subject],
  ['key', ({ state }) => state.rateLimitKey],
  ['route', ({ route }) => route.id],
  ['path', ({ request }) => request.readings.pathKey],
  ['method', ({ request }) => (request.method === 'HEAD' ? 'GET' : request.method)],
]);

/** Reads what a setting such as `ip` or `cookie:session` names. Undefined for a request without it. */
export function traitReader(trait: string): ReadTrait {
  const [kind = '', name = ''] = trait.split(':');
  if (kind === 'header') return ({ request }) => sentValue(request.headers, name) || undefined;
  return READERS.get(kind) ?? (({ request }) => cookieValue(request.headers.getAll('cookie'), name));
}
