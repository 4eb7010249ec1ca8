// Needs openssl.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import t from 'tap';
import { makeCertificates } from '../support/certificates.js';
import { startEdge } from '../support/edge.js';

t.test('the gateway serves from a PKCS #12 key store, given its passphrase', async (t) => {
  const { ca, certFile, keyFile } = makeCertificates(t);
  const pfx = join(t.testdir(), 'store.p12');
  const files = ['-in', certFile, '-inkey', keyFile, '-out', pfx];
  execFileSync('openssl', ['pkcs12', '-export', ...files, '-passout', 'pass:changeit']);
  const routes = { ping: { mock: { body: 'pong' } } };
  const edge = await startEdge(t, { routes, tls: { pfx, passphrase: 'changeit' } });
  t.equal((await edge.ask('/ping', { ca })).text, 'pong');
  await t.rejects(startEdge(t, { tls: { pfx, passphrase: 'wrong' } }), /TLS cannot use .*store.p12/);
});
