import { claimHeader } from '../../../core/settings/schema/auth.js';
import type { Filter } from '../../filters/filter.js';
import type { HeaderList } from '../../http/headers.js';
import { ORDER } from '../common/order.js';
import type { Identity } from './identity.js';

/** Also with other separators, which servers in the CGI tradition cannot tell from hyphens. */
const IDENTITY_HEADER = /^x[^a-z0-9]identity[^a-z0-9]/i;
const UNSAFE = /[^ -$&-~]+|^ | $/g;

/** On every route, guarded or not: an open route may lead to a service that trusts these headers. */
export const dropForgedIdentity: Filter = {
  name: 'identity-headers',
  phase: 'pre',
  order: ORDER.identityHeaders,
  summary: 'removes x-identity-* headers sent by the caller',
  run({ request: { headers } }) {
    for (let at = headers.raw.length - 2; at >= 0; at -= 2) {
      if (IDENTITY_HEADER.test(headers.raw[at] ?? '')) headers.raw.splice(at, 2);
    }
  },
};

export function setIdentityHeaders(
  headers: HeaderList,
  identity: Identity,
  claimNames: readonly string[],
): void {
  const { method, subject, scopes } = identity;
  headers.set('x-identity-method', method);
  if (subject !== undefined) headers.set('x-identity-subject', encode(subject));
  if (scopes.length > 0) headers.set('x-identity-scopes', encode(scopes.join(' ')));
  for (const name of claimNames) {
    if (!Object.hasOwn(identity.claims, name)) continue;
    const value = identity.claims[name];
    headers.set(claimHeader(name), encode(typeof value === 'string' ? value : JSON.stringify(value)));
  }
}

/** Percent-encodes what a header cannot carry or would trim, so that "admin " never arrives as "admin". */
function encode(text: string): string {
  if (text.search(UNSAFE) < 0) return text;
  return text.replace(UNSAFE, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));
}
