import type { RouteSettings } from '../../core/settings/schema/route.js';
import type { Filter } from '../filters/filter.js';
import type { HeaderList } from '../http/headers.js';
import { takeHeader } from './common/sent-headers.js';

type Changes = NonNullable<RouteSettings['requestHeaders']>;

/** A route's `requestHeaders` and `responseHeaders`. */
export function headerChanges({ requestHeaders, responseHeaders }: RouteSettings): Filter[] {
  const filters: Filter[] = [];
  if (requestHeaders !== undefined) {
    filters.push({
      name: 'request-headers',
      phase: 'pre',
      // After the guards, which read what the caller sent, and before users' filters.
      order: -1,
      summary: summarise(requestHeaders),
      run: ({ request }) => apply(requestHeaders, request.headers, takeHeader),
    });
  }
  if (responseHeaders !== undefined) {
    filters.push({
      name: 'response-headers',
      phase: 'post',
      order: -1,
      summary: summarise(responseHeaders),
      run: ({ response }) =>
        apply(responseHeaders, response.headers, (headers, name) => headers.delete(name)),
    });
  }
  return filters;
}

function apply({ set, remove }: Changes, headers: HeaderList, drop: typeof takeHeader): void {
  for (const name of [...remove, ...Object.keys(set)]) drop(headers, name);
  for (const [name, value] of Object.entries(set)) headers.append(name, value);
}

/** Names only: a value may be a credential. */
function summarise({ set, remove }: Changes): string {
  return [...Object.keys(set).map((name) => `sets ${name}`), ...remove.map((name) => `removes ${name}`)].join(
    ', ',
  );
}
