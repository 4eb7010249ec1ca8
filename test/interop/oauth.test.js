// Needs `npm ci --prefix test/interop/oauth`.
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { parse } from 'yaml';
import { freePort, Program } from '#harness/processes.js';
import { adapted, example } from '../support/docs.js';
import { ask, startEdge } from '../support/edge.js';
import { startEcho } from '../support/servers.js';

const port = await freePort();
const issuer = `http://127.0.0.1:${port}`;

/** Each start makes a new signing key. */
async function startProvider() {
  const provider = new Program(process.execPath, [
    fileURLToPath(new URL('oauth/server.js', import.meta.url)),
    port,
  ]);
  t.teardown(() => provider.stop());
  await provider.printed(/listening/);
  return provider;
}

function asApp(path, form) {
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  return ask(issuer + path, {
    method: 'POST',
    auth: 'app:app-secret',
    headers,
    body: `${new URLSearchParams(form)}`,
  });
}

async function issue(format, { audience = 'shop', scope = 'orders:read' } = {}) {
  const resource = `urn:${format}:${audience}`;
  const { json, text } = await asApp('/token', { grant_type: 'client_credentials', resource, scope });
  if (!json?.access_token) throw new Error(`No token: ${text}`);
  return json.access_token;
}

const provider = await startProvider();
const orders = await startEcho(t);
const { gateway: section } = parse(
  adapted(example('docs/authentication.md', 'Tokens'), {
    'https://id.example.com': issuer,
    'the-gateway-secret': '"a secret: 100% +awkward"\n          cacheFor: 0',
  }),
);
const edge = await startEdge(t, section, { services: { orders: { servers: [orders.address] } } });
const call = (token) => edge.ask('/shop/items', { headers: { authorization: `Bearer ${token}` } });
const offer = async (token) => (await call(token)).status;

for (const [format, method] of [
  ['jwt', 'jwt'],
  ['opaque', 'introspection'],
]) {
  t.test(`a real ${format} token passes, for its own audience and scopes only`, async (t) => {
    const token = await issue(format);
    const identity = {
      'x-identity-method': method,
      'x-identity-subject': 'app',
      'x-identity-scopes': 'orders:read',
    };
    t.has(await call(token), { status: 200, json: { url: '/items', headers: identity } });
    t.equal(await offer(await issue(format, { audience: 'billing' })), 401);
    t.equal(await offer(await issue(format, { scope: 'orders:write' })), 403);
    t.equal(await offer(`${token.slice(0, -8)}AAAAAAAA`), 401);
  });
}

t.test('a revoked token stops passing', async (t) => {
  const token = await issue('opaque');
  t.equal(await offer(token), 200);
  await asApp('/token/revocation', { token });
  t.equal(await offer(token), 401);
});

t.test('the provider dies, and comes back with a new key', async (t) => {
  const [signed, seen, unseen] = [await issue('jwt'), await issue('opaque'), await issue('opaque')];
  t.equal(await offer(seen), 200);
  await provider.stop('SIGKILL');
  t.strictSame([await offer(signed), await offer(seen), await offer(unseen)], [200, 200, 503]);
  await startProvider();
  t.equal(await offer(await issue('jwt')), 200);
  t.equal(await offer(signed), 401);
});
