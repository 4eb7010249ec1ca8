import { resolve } from 'node:path';
import type { Origin } from '../origin.js';
import { Leaf, type Path } from '../tree.js';
import type { Properties } from './properties.js';
import type { Draft } from './zuul.js';

/** A protection that the file asks for and that has no equivalent. Starting anyway would leave traffic open. */
export interface Refusal {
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

/** Translates TLS and authentication for one listener, and collects what cannot be. */
export class Protections {
  readonly refusals: Refusal[] = [];

  constructor(
    private readonly properties: Properties,
    private readonly section: 'gateway' | 'registry',
  ) {}

  /** The section's `tls`. */
  tls(): Draft | undefined {
    const ssl = this.properties.at('server.ssl');
    const [first] = ssl.under();
    if (first === undefined || ssl.flag('enabled')?.value === false) return undefined;
    const off = 'or set server.ssl.enabled=false if TLS ends in front';
    const clientAuth = ssl.choice('clientAuth', ['none', 'want', 'need']);
    if (clientAuth?.value === 'need')
      this.#refuse(clientAuth.origin, `client certificates cannot be checked; ${off}`);
    const ciphers = ssl.list('ciphers');
    if (ciphers !== undefined)
      this.#refuse(
        ciphers.origin,
        "ciphers cannot be chosen here; remove the key, and give Node's --tls-cipher-list",
      );
    const protocols = ssl.list('enabledProtocols');
    const minVersion =
      protocols?.items.length === 1 && protocols.items[0]?.value === 'TLSv1.3'
        ? protocols.items[0]
        : undefined;
    const [cert, store] = [ssl.text('certificate'), ssl.text('keyStore')];
    if (cert !== undefined)
      return { cert: location(cert), key: location(ssl.text('certificatePrivateKey')), minVersion };
    const isPkcs12 =
      /^pkcs12$/i.test(ssl.text('keyStoreType')?.value ?? '') ||
      /\.(p12|pfx|pkcs12)$/i.test(store?.value ?? '');
    if (store !== undefined && isPkcs12) {
      return {
        pfx: location(store),
        passphrase: ssl.text('keyStorePassword') ?? ssl.text('keyPassword'),
        minVersion,
      };
    }
    const problem =
      store === undefined
        ? 'expected server.ssl.key-store or server.ssl.certificate'
        : 'a JKS key store cannot be read; convert it with `keytool -importkeystore -deststoretype PKCS12` to a .p12 file';
    this.#refuse((store ?? first.property.leaf).origin, `${problem}, ${off}`, 'tls');
    return undefined;
  }

  /** The registry's `access`: Spring Security's one user, who may do everything. */
  access(): Draft | undefined {
    const key = ['spring.security.user', 'security.user'].find(
      (key) => this.properties.under(key).length > 0,
    );
    if (key === undefined || this.#isBasicOff(key)) return undefined;
    const user = this.properties.at(key);
    const [name, password] = [user.text('name'), user.text('password')];
    const origin = (password ?? name ?? user.under()[0]?.property.leaf)?.origin;
    user.dismiss();
    if (password !== undefined && !/^\{(?!noop\})\w+\}/.test(password.value)) {
      const plain = new Leaf(
        password.value.replace(/^\{noop\}/, ''),
        password.origin,
        password.printed?.replace(/^\{noop\}/, ''),
      );
      return { accounts: new Map([[name?.value ?? 'user', { password: plain, admin: true }]]) };
    }
    if (origin)
      this.#refuse(
        origin,
        `expected ${key}.password in plain text, or a placeholder for a variable`,
        'access',
      );
    return undefined;
  }

  /** Call this last: it refuses whatever the others have not translated. */
  refuseTheRest(): void {
    const native = this.section === 'gateway' ? 'auth' : 'access';
    const none = this.section === 'gateway' ? ', which may be false' : '';
    for (const key of AUTHENTICATION_KEYS) {
      const left = this.properties
        .under(key)
        .find(({ property }) => !property.used && property.leaf.text !== '');
      if (left === undefined || this.#isBasicOff(key)) continue;
      const message = `Spring Security does not run here, so callers would go unchecked; set waypost.${this.section}.${native} in its place${none}`;
      this.#refuse(left.property.leaf.origin, message, native);
    }
    const clientTls = this.properties.flag('eureka.client.tls.enabled');
    if (clientTls?.value) {
      this.#refuse(
        clientTls.origin,
        'Java key and trust stores cannot be used; remove the key, and give the authority as waypost.registry.ca',
      );
    }
    const requireSsl = this.properties.flag('security.requireSsl');
    if (requireSsl?.value && this.properties.under('server.ssl').length === 0) {
      this.#refuse(
        requireSsl.origin,
        `plain HTTP would be accepted; set waypost.${this.section}.tls, or remove the key`,
        'tls',
      );
    }
  }

  /** Spring Boot 1 has a switch for it. */
  #isBasicOff(key: string): boolean {
    return key === 'security.user' && this.properties.flag('security.basic.enabled')?.value === false;
  }

  #refuse(origin: Origin, message: string, liftedBy?: string): void {
    this.refusals.push({
      origin,
      message,
      liftedBy: liftedBy === undefined ? undefined : [this.section, liftedBy],
    });
  }
}

/** The class path is the settings file's own folder, src/main/resources; other paths start at the working one. */
function location(resource: Leaf<string> | undefined): Leaf<string> | undefined {
  return resource?.map((value) => {
    if (value.includes('-----BEGIN')) return value;
    return value.startsWith('classpath:')
      ? value.replace(/^classpath:\/*/, '')
      : resolve(value.replace(/^file:(\/\/)?/, ''));
  });
}
