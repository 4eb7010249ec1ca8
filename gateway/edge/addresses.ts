import type { Filter } from '../filters/filter.js';
import { AddressList } from '../http/address-list.js';
import { ORDER } from './common/order.js';

/** `allow: [10.0.0.0/8]`, `deny: [10.1.0.0/16]`. A caller whose address cannot be read is refused. */
export function addressFilter(allow: readonly string[] | undefined, deny: readonly string[]): Filter {
  const allowed = allow && new AddressList(allow);
  const denied = new AddressList(deny);
  const admits = (address: string): boolean =>
    denied.has(address) === false && allowed?.has(address) !== false;
  return {
    name: 'addresses',
    phase: 'pre',
    order: ORDER.addresses,
    summary: `allows ${allow ? brief(allow) : 'all'}${deny.length > 0 ? `, but not ${brief(deny)}` : ''}`,
    when: ({ request }) => !admits(request.clientAddress),
    run: (context) => context.refuse(403, 'This address may not call here.'),
  };
}

function brief(ranges: readonly string[]): string {
  return ranges.length > 4
    ? `${ranges.slice(0, 3).join(', ')} and ${ranges.length - 3} more`
    : ranges.join(', ');
}
