import type { Filter } from '../filters/filter.js';
import { isBrowserByForeignName, isFromOtherOrigin } from '../http/web-page.js';

/** The sidecar opens every service to whoever reaches it, and any page in a browser on this machine can. */
export const refuseWebPages: Filter = {
  name: 'web-pages',
  phase: 'pre',
  order: -1100,
  summary: 'refuses requests that a web page made',
  when({ request: { headers } }) {
    const header = (name: string): string | undefined => headers.get(name);
    return isFromOtherOrigin(header) || isBrowserByForeignName(header);
  },
  run: (context) =>
    context.refuse(403, 'The sidecar serves programs, and this request has the headers of a web page.'),
};
