import type { Filter } from '../filters/filter.js';
import { ORDER } from './common/order.js';

/** `maxBodySize: 10mb`. A declared length is refused unread; a chunked body, once it passes the limit. */
export function bodySizeFilter(maxBytes: number): Filter {
  return {
    name: 'body-size',
    phase: 'pre',
    order: ORDER.bodySize,
    summary: `refuses bodies over ${maxBytes} bytes`,
    run: ({ request }) => request.limitBody(maxBytes),
  };
}
