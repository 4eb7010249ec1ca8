import t from 'tap';
import { gatewayFor } from '../../support/gateway.js';
import { startEcho } from '../../support/servers.js';

const echo = await startEcho(t);
const forwarded = (parts) =>
  Object.fromEntries(Object.entries(parts).map(([name, value]) => [`x-forwarded-${name}`, value]));

/** Each case is what the proxy sends, and the target's `Host`, then `X-Forwarded-Host`, `-Proto`, `-Port` and `-For`. */
const STYLES = {
  append: [[{ proto: 'https' }, 'edge.test:81 edge.test:81 https,http 443,81 127.0.0.1']],
  repeat: [
    [{ proto: 'https' }, 'edge.test edge.test https,https 443,443 127.0.0.1'],
    [{ proto: 'https,http' }, 'edge.test edge.test https,http,http 443,80,80 127.0.0.1'],
    [{ proto: 'https', host: 'a.test', port: '8' }, 'a.test:8 a.test,a.test:8 https,https 8,8 127.0.0.1'],
    [{ for: '203.0.113.9,127.0.0.5' }, 'edge.test:81 edge.test:81 http 81 203.0.113.9'],
  ],
  replace: [
    [{ proto: 'https,http', host: '[::1]:8, b.test' }, '[::1]:8 [::1]:8 https 8 127.0.0.1'],
    [{ ssl: 'on' }, 'edge.test edge.test https 443 127.0.0.1'],
    [{ proto: 'javascript', host: 'a/b', port: 'x' }, 'edge.test:81 edge.test:81 http 81 127.0.0.1'],
  ],
};

for (const [proxyHeaderStyle, cases] of Object.entries(STYLES)) {
  t.test(`behind a trusted proxy, with the style ${proxyHeaderStyle}`, async (t) => {
    const options = { proxyHeaderStyle, trustedProxies: ['loopback'], preserveHost: true };
    const gateway = await gatewayFor(t, { echo }, options);
    const names = ['host', ...Object.keys(forwarded({ host: 0, proto: 0, port: 0, for: 0 }))];
    for (const [sent, expected] of cases) {
      const { json } = await gateway.send('/echo/', {
        headers: { host: 'edge.test:81', ...forwarded(sent) },
      });
      t.equal(names.map((name) => json.headers[name]).join(' '), expected);
    }
  });
}

t.test('a stranger’s forwarding headers count under no style, and the first is logged', async (t) => {
  const gateway = await gatewayFor(
    t,
    { echo },
    { proxyHeaderStyle: 'replace', trustedProxies: ['10.0.0.0/8'] },
  );
  for (const headers of [forwarded({ proto: 'https' }), { forwarded: 'proto=https' }])
    t.equal((await gateway.send('/echo/', { headers })).json.headers['x-forwarded-proto'], 'http');
  t.match(
    gateway.logger.lines.map(({ message }) => message).join('\n'),
    /^Dropped x-forwarded-proto from 127.0.0.1.*trustedProxies.*$/,
  );
});

t.test('no other spelling passes of a header that the gateway writes itself', async (t) => {
  const gateway = await gatewayFor(t, { shop: echo });
  const names = ['x_request_id', 'X.Waypost.Timeout.Ms', 'content_length', 'transfer_encoding', 'x_other'];
  const { json } = await gateway.send('/shop/', {
    headers: Object.fromEntries(names.map((name) => [name, 'forged'])),
  });
  t.strictSame(
    Object.keys(json.headers).filter((name) => json.headers[name] === 'forged'),
    ['x_other'],
  );
});
