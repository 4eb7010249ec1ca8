import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import t from 'tap';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { startEdge } from '../../support/edge.js';
import { startEcho } from '../../support/servers.js';

async function handshake({ gateway }, options) {
  const socket = connect({ host: '127.0.0.1', port: gateway.port, ...options });
  await once(socket, 'secureConnect');
  return socket;
}

async function presentedName(edge, ca) {
  const socket = await handshake(edge, { ca });
  const { CN } = socket.getPeerCertificate().subject;
  socket.destroy();
  return CN;
}

t.test('a renewed certificate is taken up in place, and open connections live on', async (t) => {
  const { ca, certFile, keyFile, issue } = makeCertificates(t, 'first');
  const clock = new ManualClock();
  const section = {
    tls: { cert: certFile, key: keyFile },
    routes: { shop: { url: (await startEcho(t)).url } },
  };
  const edge = await startEdge(t, section, { clock });
  t.has(await edge.ask('/shop', { ca }), {
    status: 200,
    json: { headers: { 'x-forwarded-proto': 'https' } },
  });
  const early = await handshake(edge, { ca });
  early.write('GET /shop HTTP/1.1\r\nhost: localhost\r\n');

  const renewed = issue('second');
  writeFileSync(certFile, renewed.cert);
  clock.advance(1000);
  await until(() => /Keeping the current certificate/.test(edge.logger.text));
  t.equal(await presentedName(edge, ca), 'first', 'half a renewal changes nothing');
  writeFileSync(keyFile, renewed.key);
  clock.advance(1000);
  await until(async () => (await presentedName(edge, ca)) === 'second');

  early.write('connection: close\r\n\r\n');
  t.match(await text(early), /^HTTP\/1.1 200/);
});

t.test('a reload moves to other files, or keeps the current ones', async (t) => {
  const [first, second] = [makeCertificates(t, 'first'), makeCertificates(t, 'second')];
  const edge = await startEdge(t, { tls: { cert: first.certFile, key: first.keyFile } });
  await t.rejects(edge.reload({ tls: { cert: second.certFile, key: first.keyFile } }), /TLS cannot use/);
  t.equal(await presentedName(edge, first.ca), 'first');
  await edge.reload({ tls: { cert: second.certFile, key: second.keyFile, minVersion: 'TLSv1.3' } });
  t.equal(await presentedName(edge, second.ca), 'second');
  await t.rejects(handshake(edge, { ca: second.ca, maxVersion: 'TLSv1.2' }), /protocol version/);
});

t.test('files that cannot be used stop the start', async (t) => {
  const { certFile, keyFile } = makeCertificates(t);
  const start = (tls) => startEdge(t, { tls });
  await t.rejects(start({ cert: certFile, key: `${keyFile}.gone` }), {
    code: 'WAYPOST_SETTINGS',
    message: /ENOENT/,
  });
  await t.rejects(start({ pfx: certFile }), { code: 'WAYPOST_SETTINGS' });
  writeFileSync(keyFile, '');
  await t.rejects(start({ cert: certFile, key: keyFile }), /key.pem is empty/);
});
