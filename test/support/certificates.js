import { generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// Node reads X.509 but cannot write it, so this spells out the little DER that RFC 5280 asks for.

function der(tag, ...parts) {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size =
    length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

const hex = (digits) => Buffer.from(digits, 'hex');
const sequence = (...parts) => der(0x30, ...parts);
const oid = (digits) => der(0x06, hex(digits));
const utcTime = (ms) =>
  der(0x17, Buffer.from(`${new Date(ms).toISOString().replace(/\D/g, '').slice(2, 14)}Z`));
const commonName = (name) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(name)))));
const extension = (id, value) => sequence(oid(id), der(0x04, value));

const DAY_MS = 86_400_000;
const VERSION_3 = der(0xa0, der(0x02, hex('02')));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));
const IS_AUTHORITY = extension('551d13', sequence(der(0x01, hex('ff'))));
const LOOPBACK_NAMES = extension(
  '551d11',
  sequence(
    der(0x82, Buffer.from('localhost')),
    der(0x87, hex('7f000001')),
    der(0x87, hex('1'.padStart(32, '0'))),
  ),
);

function certify(name, purpose, issuer) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signer = issuer ?? { name, privateKey };
  const body = sequence(
    VERSION_3,
    der(0x02, hex('01'), randomBytes(8)),
    ECDSA_WITH_SHA256,
    commonName(signer.name),
    sequence(utcTime(Date.now() - DAY_MS), utcTime(Date.now() + DAY_MS)),
    commonName(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(purpose)),
  );
  const signature = der(0x03, hex('00'), sign('sha256', body, signer.privateKey));
  return {
    name,
    privateKey,
    pem: new X509Certificate(sequence(body, ECDSA_WITH_SHA256, signature)).toString(),
  };
}

/**
 * A fresh authority and a certificate from it for localhost, 127.0.0.1 and ::1: as PEM text (`ca`, `cert`,
 * `key`) and as files that end with the test (`caFile`, `certFile`, `keyFile`). `issue(name)` gives another
 * `{ cert, key }` from the same authority.
 */
export function makeCertificates(t, name = 'localhost') {
  const authority = certify('Test authority', IS_AUTHORITY);
  const issue = (subject) => {
    const { pem, privateKey } = certify(subject, LOOPBACK_NAMES, authority);
    return { cert: pem, key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
  };
  const folder = mkdtempSync(join(tmpdir(), 'waypost-tls-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  const made = { ca: authority.pem, ...issue(name), issue };
  for (const part of ['ca', 'cert', 'key']) {
    made[`${part}File`] = join(folder, `${part}.pem`);
    writeFileSync(made[`${part}File`], made[part]);
  }
  return made;
}
