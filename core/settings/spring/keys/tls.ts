import { resolve } from 'node:path';
import type { Origin } from '../../model/origin.js';
import type { Properties } from '../sources/properties.js';
import type { Draft } from './zuul.js';

/** Notes a protection that has no equivalent. `liftedBy` is the key of the listener's section that replaces it. */
export type Refuse = (at: { readonly origin: Origin }, message: string, liftedBy?: string) => void;

const OR_OFF = 'or set server.ssl.enabled=false if TLS ends in front';
const CONVERT = 'convert it to a .p12 file with `keytool -importkeystore -deststoretype PKCS12`';

/** `server.ssl.*` as a listener's `tls`. */
export function tlsSettings(properties: Properties, refuse: Refuse): Draft | undefined {
  const ssl = properties.at('server.ssl');
  const first = ssl.first();
  if (first === undefined || ssl.flag('enabled')?.value === false) return undefined;
  const clientAuth = ssl.choice('clientAuth', ['none', 'want', 'need']);
  if (clientAuth?.value === 'need')
    refuse(clientAuth, `client certificates cannot be checked; remove the key, ${OR_OFF}`);
  const ciphers = ssl.list('ciphers');
  if (ciphers)
    refuse(ciphers, "ciphers cannot be chosen here; remove the key, and give Node's --tls-cipher-list");
  const identity = identityOf(ssl);
  if (identity !== undefined) {
    const protocols = ssl.list('enabledProtocols')?.items ?? [];
    const onlyLatest = protocols.every(({ value }) => value === 'TLSv1.3');
    return { ...identity, minVersion: onlyLatest ? protocols[0] : undefined };
  }
  const store = ssl.text('keyStore');
  if (store) refuse(store, `a JKS key store cannot be read; ${CONVERT}, ${OR_OFF}`, 'tls');
  else refuse(first, `expected server.ssl.key-store or server.ssl.certificate, ${OR_OFF}`, 'tls');
  return undefined;
}

function identityOf(ssl: Properties): Draft | undefined {
  const [cert, key, store] = ['certificate', 'certificatePrivateKey', 'keyStore'].map((name) =>
    ssl.text(name),
  );
  if (cert !== undefined) return { cert: cert.map(location), key: key?.map(location) };
  const isPkcs12 = ssl.text('keyStoreType')?.value.toUpperCase() === 'PKCS12';
  if (store === undefined || !(isPkcs12 || /\.(p12|pfx|pkcs12)$/i.test(store.value))) return undefined;
  return { pfx: store.map(location), passphrase: ssl.text('keyStorePassword') ?? ssl.text('keyPassword') };
}

/** The class path is the settings file's own folder, src/main/resources. Other paths start at the working one. */
function location(resource: string): string {
  if (resource.startsWith('classpath:')) return resource.replace(/^classpath:\/*/, '');
  return resource.includes('-----BEGIN') ? resource : resolve(resource.replace(/^file:(\/\/)?/, ''));
}
