import { relaxed } from '../../model/spelling.js';
import type { Leaf } from '../../model/tree.js';
import { quoted } from '../../native/validate.js';
import type { Properties } from '../sources/properties.js';
import type { Draft } from './zuul.js';

/** For each type of a policy: what it counts by, and the condition that its matcher becomes. */
const TYPES = new Map<string, { by?: string; when?: string }>([
  ['origin', { by: 'ip', when: 'ip' }],
  ['user', { by: 'user', when: 'user' }],
  ['url', { by: 'path', when: 'upstreamPath' }],
  ['url_pattern', { when: 'path' }],
  ['http_method', { by: 'method', when: 'method' }],
  ['http_header', {}],
  ['role', {}],
]);

type Type = [name: Leaf<string>, matcher: string | undefined];

/** One policy of `zuul.ratelimit` as an item of `rateLimit`; undefined when it has no equivalent. */
export function readPolicy(policy: Properties, headers: string): Draft | undefined {
  const quota = policy.text('quota');
  if (quota) policy.warn(quota, 'is not supported: requests are counted, but not their processing time');
  const limit = policy.integer('limit');
  const window = policy.duration('refreshInterval', 's');
  const last = policy.flag('breakOnMatch');
  // Each route has its own count, also under the default policies.
  const by: unknown[] = ['route'];
  const when: Draft = {};
  let isSupported = limit !== undefined;
  for (const [type, matcher] of typesOf(policy)) {
    const name = [...TYPES.keys()].find((name) => relaxed(name) === relaxed(type.value));
    const meaning = TYPES.get(name ?? '');
    if (meaning === undefined) {
      policy.error(type, `expected one of ${[...TYPES.keys()].join(', ')}, found ${quoted(type.value)}`);
    } else if (name === 'role') {
      policy.warn(type, 'roles are not known here, so this policy is left out');
      isSupported = false;
    } else if (meaning.by === undefined && matcher === undefined) {
      policy.error(type, `expected ${name}=VALUE`);
    } else {
      by.push(name === 'http_header' ? type.map(() => `header:${matcher}`) : meaning.by);
      if (meaning.when && matcher) when[meaning.when] = type.map(() => matcher);
    }
  }
  return isSupported ? { limit, window, by, when, last, headers } : undefined;
}

/** `origin`, `origin=10.0.0.0/8`, or `{ type: origin, matcher: 10.0.0.0/8 }`. */
function typesOf(policy: Properties): Type[] {
  const inFull = policy.items('type').flatMap((item): Type[] => {
    const type = item.text('type');
    return type === undefined ? [] : [[type, item.text('matcher')?.value]];
  });
  const short = (policy.list('type')?.items ?? []).map((entry): Type => {
    const [, name = '', matcher] = /^([^=]*)(?:=(.+))?/s.exec(entry.value) ?? [];
    return [entry.map(() => name.trim()), matcher?.trim()];
  });
  return [...inFull, ...short];
}
