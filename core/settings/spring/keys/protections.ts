import type { Origin } from '../../model/origin.js';
import { Leaf, type Path } from '../../model/tree.js';
import type { Properties } from '../sources/properties.js';
import { type Refuse, tlsSettings } from './tls.js';
import type { Draft } from './zuul.js';

/** A protection that the file asks for and that has no equivalent. Starting anyway would leave traffic open. */
export interface UnmetProtection {
  readonly origin: Origin;
  readonly message: string;
  /** The native setting that takes its place, once the user has given it. */
  readonly liftedBy?: Path;
}

/** Where Spring Security and its relatives keep the settings that decide who may call. */
const AUTHENTICATION_KEYS = [
  'spring.security.user',
  'spring.security.oauth2.resourceserver',
  'spring.security.oauth2.client',
  'spring.security.saml2',
  'spring.oauth2.resource',
  'spring.oauth2.sso',
  'security.user',
  'security.oauth2.resource',
  'security.oauth2.sso',
  'security.oauth2.client.userAuthorizationUri',
  'jhipster.security.authentication',
  'keycloak.realm',
  'okta.oauth2',
];

const USER_KEYS = ['spring.security.user', 'security.user'];

/** The keys of a listener's section that protect it, and the protections that have no equivalent. */
export function protections(
  properties: Properties,
  section: 'gateway' | 'registry',
): { guards: Draft; refusals: UnmetProtection[] } {
  const refusals: UnmetProtection[] = [];
  const refuse: Refuse = ({ origin }, message, liftedBy) => {
    refusals.push({ origin, message, liftedBy: liftedBy === undefined ? undefined : [section, liftedBy] });
  };
  const tls = tlsSettings(properties, refuse);
  const isBasicOff = properties.flag('security.basic.enabled')?.value === false;
  const present = AUTHENTICATION_KEYS.filter(
    (key) => properties.first(key) && !(key === 'security.user' && isBasicOff),
  );
  const userKey = section === 'registry' ? present.find((key) => USER_KEYS.includes(key)) : undefined;
  const native = section === 'gateway' ? 'auth' : 'access';
  for (const key of present) {
    const first = properties.first(key);
    const advice = `set waypost.${section}.${native} in its place${section === 'gateway' ? ', which may be false' : ''}`;
    if (first && key !== userKey)
      refuse(first, `Spring Security does not run here, so callers would go unchecked; ${advice}`, native);
  }
  const clientTls = properties.flag('eureka.client.tls.enabled');
  if (clientTls?.value)
    refuse(clientTls, 'Java key stores cannot be used; remove the key, and set waypost.registry.ca');
  const requireSsl = properties.flag('security.requireSsl');
  if (requireSsl?.value && !tls)
    refuse(requireSsl, `plain HTTP would be accepted; set waypost.${section}.tls, or remove the key`, 'tls');
  return { guards: { tls, access: userKey && access(properties.at(userKey), refuse) }, refusals };
}

/** Spring Security's one user, who may do everything. */
function access(user: Properties, refuse: Refuse): Draft | undefined {
  const [name, password] = [user.text('name'), user.text('password')];
  if (password === undefined || /^\{(?!noop\})\w+\}/.test(password.value)) {
    const at = password ?? user.first();
    if (at) refuse(at, 'expected a password in plain text, or a placeholder for a variable', 'access');
    return undefined;
  }
  const plain = (text: string): string => text.replace(/^\{noop\}/, '');
  const { value, origin, printed } = password;
  const account = { password: new Leaf(plain(value), origin, printed && plain(printed)), admin: true };
  return { accounts: new Map([[name?.value ?? 'user', account]]) };
}
