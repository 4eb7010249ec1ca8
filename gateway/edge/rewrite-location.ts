import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';
import type { Filter } from '../filters/filter.js';

/** An optional scheme and host, a path, and the rest. Read by hand because `URL` would re-encode them. */
const LOCATION = /^((?:https?:)?\/\/[^/?#]*)?(\/[^?#]*)?([?#].*)?$/is;

/**
 * Turns a `Location` that names the target itself into the URL at which the caller can reach it.
 * `upstreamPrefix` is what the route puts before the paths it forwards.
 */
export function rewriteLocation(upstreamPrefix: string): Filter {
  return {
    name: 'rewrite-location',
    phase: 'post',
    order: -10,
    summary: 'points a Location that names the target at the gateway',
    run({ request, response: { headers, instance } }) {
      const [, origin, written, rest = ''] = LOCATION.exec(headers.get('location') ?? '') ?? [];
      if (instance === undefined || (origin === undefined ? written === undefined : !names(origin, instance)))
        return;
      const path = written ?? '/';
      if (!`${path}/`.startsWith(`${upstreamPrefix}/`)) return;
      headers.set('location', request.publicUrl + path.slice(upstreamPrefix.length) + rest);
    },
  };
}

function names(origin: string, { host, port, secure }: Instance): boolean {
  const own = `${secure ? 'https' : 'http'}://${hostPort(host, port)}`;
  return URL.canParse(origin, own) && new URL(origin, own).host === new URL(own).host;
}
