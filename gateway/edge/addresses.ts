import { AddressList } from '../../core/address-list.js';
import type { Filter } from '../filters/filter.js';
import { ORDER } from './common/order.js';

/** Most routes share the gateway's lists, which may be long. */
const compiled = new WeakMap<readonly string[], AddressList>();

function listOf(ranges: readonly string[]): AddressList {
  const list = compiled.get(ranges) ?? new AddressList(ranges);
  compiled.set(ranges, list);
  return list;
}

/** `allow: [10.0.0.0/8]`, `deny: [10.1.0.0/16]`. A caller whose address cannot be read is refused. */
export function addressFilter(
  allow: readonly string[] | undefined,
  denials: readonly (readonly string[])[],
): Filter {
  const allowed = allow && listOf(allow);
  const denied = denials.map(listOf);
  const admits = (address: string): boolean =>
    denied.every((list) => list.has(address) === false) &&
    (allowed === undefined || allowed.has(address) === true);
  return {
    name: 'addresses',
    phase: 'pre',
    order: ORDER.addresses,
    summary: `allows ${allow ? brief([allow]) : 'all'}${denials.length > 0 ? `, but not ${brief(denials)}` : ''}`,
    when: ({ request }) => !admits(request.clientAddress),
    run: (context) => context.refuse(403, 'This address may not call here.'),
  };
}

function brief(lists: readonly (readonly string[])[]): string {
  const count = lists.reduce((sum, { length }) => sum + length, 0);
  const first = lists.flatMap((list) => list.slice(0, 4));
  return count > 4 ? `${first.slice(0, 3).join(', ')} and ${count - 3} more` : first.join(', ');
}
