import type { RedirectSettings } from '../../core/settings/schema/route-changes.js';
import type { Filter } from '../filters/filter.js';
import { writtenQuery } from '../http/parameters.js';
import { escapeBytes } from '../http/spelling.js';
import { asBytes, fill, inUrl, type Variables } from '../http/template.js';
import { ORDER } from './common/order.js';

/** `redirect: /new/{id}`. It runs in the route phase, so every guard has had its say. */
export function redirectFilter(settings: RedirectSettings): Filter {
  return {
    name: 'redirect',
    phase: 'route',
    order: ORDER.redirect,
    summary: `answers ${settings.status} with ${settings.to}`,
    run(context) {
      const { variables, url } = context.request;
      context.respond({
        status: settings.status,
        headers: { location: locationOf(settings, variables, url) },
      });
    },
  };
}

export function locationOf({ to, keepQuery }: RedirectSettings, variables: Variables, url: string): string {
  const filled = escapeBytes(asBytes(fill(to, variables, inUrl)), /[^!-~]/g);
  // An empty variable must not turn a path into `//host`.
  const location = to.startsWith('//') ? filled : filled.replace(/^\/+/, '/');
  const query = keepQuery ? writtenQuery(url).slice(1) : '';
  if (query === '') return location;
  return location.replace(/^[^#]*/, (start) => `${start}${start.includes('?') ? '&' : '?'}${query}`);
}
