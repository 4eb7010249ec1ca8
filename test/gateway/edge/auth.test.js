import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { SignJWT, UnsecuredJWT } from 'jose';
import t from 'tap';
import { authSchema } from '#core/settings/schema/auth.js';
import { KnownToken, tokenCache } from '#gateway/edge/auth/known-tokens.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { startEdge, UPGRADE } from '../../support/edge.js';
import { startEcho, startServer } from '../../support/servers.js';

const ISSUER = 'https://id.example.com';
const NOW_S = new ManualClock().wallMs() / 1000;
const MINUTE_MS = 60_000;
const SECRET = 'thirty-two bytes of shared secret';
const GOOD = { iss: ISSUER, aud: 'shop', sub: 'user-1', scope: 'read write', exp: NOW_S + 86_400 };

function makeKey(kid) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    pem: publicKey.export({ type: 'spki', format: 'pem' }),
    sign: (claims) =>
      new SignJWT({ ...GOOD, ...claims }).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey),
  };
}

const signWithSecret = (secret, alg = 'HS256') =>
  new SignJWT(GOOD).setProtectedHeader({ alg }).sign(Buffer.from(secret));
const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Publishes `keys` at /keys and introspects `tokens` at /introspect, unless `down`. */
async function startProvider(t, { keys = [], tokens = {} }) {
  const provider = { keys, tokens, down: false, asked: 0 };
  const { url } = await startServer(t, async (request, response) => {
    const token = new URLSearchParams(await text(request)).get('token');
    provider.asked++;
    provider.authorization = request.headers.authorization;
    if (provider.down) return response.writeHead(500).end();
    const claims = provider.tokens[token];
    const answer =
      token === null ? { keys: provider.keys.map(({ jwk }) => jwk) } : { active: !!claims, ...claims };
    response.end(JSON.stringify(answer));
  });
  const policy = { issuer: ISSUER, audience: 'shop', scopes: 'read' };
  provider.jwt = { jwks: `${url}/keys`, ...policy };
  provider.introspection = {
    url: `${url}/introspect`,
    clientId: 'gate',
    clientSecret: 'p:ss word',
    ...policy,
  };
  return provider;
}

async function guard(t, auth, more = {}) {
  const upstream = await startEcho(t);
  const clock = new ManualClock();
  const routes = { shop: { url: upstream.url, ...more }, open: { url: upstream.url, auth: false } };
  const edge = await startEdge(t, { auth, routes }, { clock });
  return { ...edge, upstream, clock, offer: (token) => edge.status('/shop/x', bearer(token)) };
}

t.test('a JWT passes only if its signature, times, issuer, audience and scopes hold', async (t) => {
  const key = makeKey('a');
  const provider = await startProvider(t, { keys: [key] });
  const { ask, offer, upstream } = await guard(t, { jwt: provider.jwt });
  const refused = [
    [/expired/, await key.sign({ exp: NOW_S - 1 })],
    [/not valid yet/, await key.sign({ nbf: NOW_S + 60 })],
    [/no expiry/, await key.sign({ exp: undefined })],
    [/another audience/, await key.sign({ aud: 'billing' })],
    [/another audience/, await key.sign({ aud: undefined })],
    [/another issuer/, await key.sign({ iss: 'https://other.example.com' })],
    [/bound to a key/, await key.sign({ cnf: { jkt: 'x' } })],
    [/signature/, await makeKey('a').sign()],
    [/accepted algorithm/, new UnsecuredJWT(GOOD).encode()],
    [/accepted algorithm/, await signWithSecret(key.pem)],
    [/malformed/, 'a.b.c'],
    [/malformed/, 'two "words"'],
  ];
  for (const [reason, token] of refused) {
    const { status, headers, json } = await ask('/shop/x', { headers: bearer(token) });
    t.match({ status, message: json.message }, { status: 401, message: reason });
    t.match(headers['www-authenticate'], /^Bearer realm="waypost", error="invalid_token"/);
  }
  const narrow = await ask('/shop/x', { headers: bearer(await key.sign({ scope: 'reader' })) });
  t.equal(narrow.status, 403);
  t.match(narrow.headers['www-authenticate'], /error="insufficient_scope".*scope="read"/);
  for (const headers of [{}, { authorization: 'Basic eDp5' }, UPGRADE]) {
    const bare = await ask('/shop/x', { headers });
    t.strictSame([bare.status, bare.headers['www-authenticate']], [401, 'Bearer realm="waypost"']);
  }
  const twice = await ask('/shop/x', {
    headers: { authorization: [`Bearer ${await key.sign()}`, 'Bearer x'] },
  });
  t.match(twice, { status: 400, headers: { 'www-authenticate': /invalid_request/ } });
  t.equal(upstream.requests.length, 0);

  t.equal(await offer(await key.sign()), 200);
  t.equal(await offer(await key.sign({ aud: ['billing', 'shop'], scope: undefined, scp: ['read'] })), 200);
  t.equal(provider.asked, 1);
});

t.test('the identity goes upstream in headers that a caller cannot forge or remove', async (t) => {
  const key = makeKey('a');
  const provider = await startProvider(t, { keys: [key] });
  const { ask } = await guard(t, { jwt: { ...provider.jwt, claims: 'roles, email, constructor' } });
  const forged = {
    'X-Identity-Subject': 'root',
    x_identity_scopes: 'admin',
    'x-identity-claim-email': 'a@b',
  };
  const identityAt = async (path, headers) => {
    const { json } = await ask(path, { headers: { ...forged, ...headers } });
    return Object.fromEntries(Object.entries(json.headers).filter(([name]) => name.includes('identity')));
  };
  const token = await key.sign({ sub: 'é\r\n100% ', roles: ['a', 'b'] });
  t.strictSame(await identityAt('/shop/x', { ...bearer(token), connection: 'x-identity-subject' }), {
    'x-identity-method': 'jwt',
    'x-identity-subject': '%C3%A9%0D%0A100%25%20',
    'x-identity-scopes': 'read write',
    'x-identity-claim-roles': '["a","b"]',
  });
  t.strictSame(await identityAt('/open/x'), {}, 'also on a route without auth');
});

t.test('keys rotate without a refusal, and invented key ids do not flood the provider', async (t) => {
  const [first, second] = [makeKey('first'), makeKey('second')];
  const provider = await startProvider(t, { keys: [first] });
  const { offer, clock } = await guard(t, { jwt: provider.jwt });
  t.equal(await offer(await first.sign()), 200);

  provider.keys = [first, second];
  const idleTimers = clock.pendingTimers;
  const offers = [second, makeKey('x'), makeKey('y')].map(async (key) => offer(await key.sign()));
  await until(() => clock.pendingTimers >= idleTimers + offers.length + 1);
  t.equal(provider.asked, 1, 'the next fetch waits its turn');
  clock.advance(1000);
  t.strictSame(await Promise.all(offers), [200, 401, 401]);
  t.equal(provider.asked, 2);

  provider.keys = [{ jwk: { ...makeKey().jwk, kid: 'first' } }, second];
  clock.advance(11 * MINUTE_MS);
  t.equal(await offer(await first.sign()), 401, 'a withdrawn key stops working');
});

/** Counts the signatures that are checked from now on. */
function countChecks(t) {
  const prototype = Object.getPrototypeOf(crypto.subtle);
  const { verify } = prototype;
  const checks = { count: 0 };
  t.capture(prototype, 'verify', (...args) => {
    checks.count++;
    return verify.apply(crypto.subtle, args);
  });
  return checks;
}

t.test('a signature is checked once, until the keys or the settings change', async (t) => {
  const [key, other] = [makeKey('a'), makeKey('b')];
  const provider = await startProvider(t, { keys: [key, other] });
  const { offer, clock, reload } = await guard(t, { jwt: provider.jwt });
  const token = await key.sign();
  t.equal(await offer(await other.sign()), 200);
  const checks = countChecks(t);
  t.strictSame(
    [await offer(token), await offer(token), await offer(token), checks.count],
    [200, 200, 200, 1],
  );

  clock.advance(11 * MINUTE_MS);
  t.strictSame([await offer(token), provider.asked], [200, 2], 'old keys are fetched again first');
  checks.count = 0;
  t.strictSame([await offer(token), checks.count], [200, 0], 'the same keys again change nothing');

  await reload({ auth: { jwt: { ...provider.jwt, algorithms: 'RS256' } } });
  t.equal(await offer(token), 401);
  await reload({ auth: { jwt: provider.jwt } });
  t.strictSame([await offer(token), await offer(token), checks.count], [200, 200, 1]);

  provider.keys = [other];
  clock.advance(6 * MINUTE_MS);
  const [refused] = await until(async () => {
    // The refusal waits for one more fetch, in case the key is new.
    const status = offer(token);
    const ticking = setInterval(() => clock.advance(200), 5);
    return (await status.finally(() => clearInterval(ticking))) !== 200 && [await status];
  });
  t.equal(refused, 401, 'a token in constant use goes with its key');
});

t.test('a known token is still held to its times, and to each route’s own rules', async (t) => {
  const key = makeKey('a');
  const { jwt } = await startProvider(t, { keys: [key] });
  const { jwt: elsewhere } = await startProvider(t, { keys: [makeKey('a')] });
  const { url } = await startEcho(t);
  const rules = {
    shop: jwt,
    lenient: { ...jwt, clockTolerance: '5s', requireExpiry: false },
    audience: { ...jwt, audience: 'billing' },
    issuer: { ...jwt, issuer: 'https://other.example.com' },
    scope: { ...jwt, scopes: 'admin' },
    algorithm: { ...jwt, algorithms: 'RS256' },
    provider: elsewhere,
  };
  const routes = Object.fromEntries(Object.entries(rules).map(([id, jwt]) => [id, { url, auth: { jwt } }]));
  const clock = new ManualClock();
  const edge = await startEdge(t, { routes }, { clock });
  const thrice = async (route, token) => {
    const statuses = new Set();
    for (let turn = 0; turn < 3; turn++) statuses.add(await edge.status(`/${route}/x`, bearer(token)));
    return [...statuses].join();
  };
  const token = await key.sign({ exp: NOW_S + 10 });
  const verdicts = [];
  for (const route of Object.keys(rules)) verdicts.push(await thrice(route, token));
  t.strictSame(verdicts, ['200', '200', '401', '401', '403', '401', '401']);
  const endless = await key.sign({ exp: undefined });
  t.strictSame([await thrice('lenient', endless), await thrice('shop', endless)], ['200', '401']);

  clock.advance(9999);
  t.equal(await thrice('shop', token), '200');
  clock.advance(1);
  t.strictSame([await thrice('shop', token), await thrice('lenient', token)], ['401', '200']);
  clock.advance(5000);
  t.equal(await thrice('lenient', token), '401');
});

t.test('known tokens take 32 MB at most, also when a name makes each character two bytes', async (t) => {
  const keptOf = (name) => {
    const [tokens, identity] = [tokenCache(), { scopes: [], claims: {} }];
    const payload = Buffer.from(JSON.stringify({ name, groups: 'x'.repeat(1_000_000) }));
    const names = Array.from({ length: 40 }, (_, index) => `token ${index}`);
    const token = `header.${payload.toString('base64url')}.signature`;
    for (const name of names) tokens.set(name, new KnownToken(token, identity, {}));
    return tokens.size;
  };
  t.strictSame([keptOf('Lucas'), keptOf('Łukasz')], [33, 16]);
});

t.test('what a filter does to the identity of one request stays with that request', async (t) => {
  const [seen, copies] = [[], []];
  const promote = {
    name: 'promote',
    phase: 'pre',
    order: 10_000,
    run({ state: { identity } }) {
      seen.push([...identity.scopes, ...identity.claims.roles].join());
      identity.scopes.push('admin');
      identity.claims.roles.push('root');
      identity.claims = { roles: identity.claims.roles };
      copies.push({ ...identity });
    },
  };
  const key = makeKey('a');
  const auth = { jwt: { key: join(t.testdir({ 'key.pem': key.pem }), 'key.pem') } };
  const routes = { shop: { url: (await startEcho(t)).url } };
  const edge = await startEdge(t, { auth, routes }, { clock: new ManualClock(), filters: [promote] });
  const token = await key.sign({ roles: ['buyer'] });
  for (let turn = 0; turn < 3; turn++) await edge.status('/shop/x', bearer(token));
  t.strictSame(seen, Array(3).fill('read,write,buyer'));
  const changed = {
    method: 'jwt',
    subject: 'user-1',
    scopes: ['read', 'write', 'admin'],
    claims: { roles: ['buyer', 'root'] },
  };
  t.strictSame(copies, Array(3).fill(changed));
});

t.test('a token that names no key is tried against each', async (t) => {
  const keys = [makeKey(), makeKey()];
  const { offer } = await guard(t, { jwt: (await startProvider(t, { keys })).jwt });
  t.equal(await offer(await keys[1].sign()), 200);
  t.equal(await offer(await makeKey().sign()), 401);
});

t.test('with the provider down, known keys work across a reload and nothing unverified passes', async (t) => {
  const key = makeKey('a');
  const provider = await startProvider(t, { keys: [key] });
  const { offer, clock, reload, logger } = await guard(t, { jwt: provider.jwt });
  t.equal(await offer(await key.sign()), 200);
  provider.down = true;
  clock.advance(60 * MINUTE_MS);
  await reload({ maxBodySize: '1mb' });
  t.equal(await offer(await key.sign()), 200);
  clock.advance(1000);
  t.equal(await offer(await makeKey('b').sign()), 503);
  t.equal(await offer(await makeKey('a').sign()), 401);
  t.equal(logger.lines.filter(({ message }) => /provider is unavailable/.test(message)).length, 1);
});

t.test('a fixed key or secret verifies, with algorithms pinned', async (t) => {
  const key = makeKey();
  const folder = t.testdir({ 'key.pem': key.pem, 'junk.pem': 'junk' });
  const { offer, reload } = await guard(t, { jwt: { key: join(folder, 'key.pem') } });
  t.equal(await offer(await key.sign()), 200);
  t.equal(await offer(await signWithSecret(key.pem)), 401);
  await t.rejects(
    reload({ auth: { jwt: { key: join(folder, 'junk.pem') } } }),
    /no PEM public key in .*junk/,
  );
  await reload({ auth: { jwt: { secret: SECRET, algorithms: 'HS256' } } });
  t.equal(await offer(await signWithSecret(SECRET)), 200);
  t.equal(await offer(await signWithSecret(SECRET, 'HS384')), 401);
  t.equal(await offer(await signWithSecret(`${SECRET}!`)), 401);
});

t.test('introspection is asked once for a token, and again when its answer is old', async (t) => {
  const tokens = {
    good: GOOD,
    brief: { ...GOOD, exp: NOW_S + 10 },
    foreign: { ...GOOD, aud: 'billing' },
    narrow: { ...GOOD, scope: '' },
    refresh: { ...GOOD, token_type: 'refresh_token' },
  };
  const provider = await startProvider(t, { tokens });
  const { offer, clock, upstream } = await guard(t, { introspection: provider.introspection });
  const offerAll = (names) => Promise.all(names.split(' ').map(offer));
  t.strictSame(await offerAll('good good good unknown unknown'), [200, 200, 200, 401, 401]);
  t.equal(provider.asked, 2);
  t.equal(provider.authorization, `Basic ${btoa('gate:p%3Ass%20word')}`);
  t.has(upstream.requests[0].headers, {
    'x-identity-method': 'introspection',
    'x-identity-subject': 'user-1',
  });
  t.strictSame(await offerAll('brief foreign narrow refresh'), [200, 401, 403, 401]);

  delete tokens.good;
  clock.advance(10_000);
  t.strictSame(await offerAll('good brief'), [200, 401], 'the cache does not outlast exp');
  clock.advance(20_000);
  t.equal(await offer('good'), 401, 'revoked');
});

t.test('with introspection down, known tokens pass for a bounded time and others never', async (t) => {
  const provider = await startProvider(t, { tokens: { known: GOOD, unseen: GOOD } });
  const { offer, clock, reload, logger } = await guard(t, { introspection: provider.introspection });
  t.equal(await offer('known'), 200);
  provider.down = true;
  clock.advance(MINUTE_MS);
  await reload({ maxBodySize: '1mb' });
  t.strictSame([await offer('known'), await offer('unseen')], [200, 503]);
  clock.advance(5 * MINUTE_MS);
  t.equal(await offer('known'), 503);
  provider.down = false;
  t.equal(await offer('unseen'), 200);
  t.notMatch(logger.text, /unseen|p:ss/);
});

t.test('API keys, JWTs and opaque tokens share a route, one credential at a time', async (t) => {
  const key = makeKey('a');
  const { jwt, introspection } = await startProvider(t, { keys: [key], tokens: { opaque: GOOD } });
  const { ask, status, offer } = await guard(t, {
    jwt,
    introspection,
    apiKeys: { keys: { batch: 'k-123' } },
  });
  const { json } = await ask('/shop/x', { headers: { 'x-api-key': 'k-123' } });
  t.has(json.headers, { 'x-identity-method': 'api-key', 'x-identity-subject': 'batch' });
  t.notOk('x-api-key' in json.headers);
  for (const wrong of ['k-12', '', 'constructor'])
    t.equal(await status('/shop/x', { 'x-api-key': wrong }), 401);
  t.strictSame([await offer(await key.sign()), await offer('opaque')], [200, 200]);
  t.equal(await status('/shop/x', { 'x-api-key': 'k-123', ...bearer('unchecked') }), 400);
});

t.test('settings that would weaken the check are refused', async (t) => {
  const cases = [
    [{}, /expected jwt, introspection or apiKeys/],
    [{ jwt: { issuer: ISSUER } }, /exactly one of/],
    [{ jwt: { secret: 'short' } }, /32 bytes or more/],
    [{ jwt: { jwks: ISSUER, algorithms: 'HS256' } }, /for this kind of key/],
    [{ jwt: { jwks: ISSUER, algorithms: 'none' } }, /RS256/],
    [{ apiKeys: { keys: { a: '' } } }, /no empty key/],
    [{ apiKeys: { keys: { a: 'k', b: 'k' } } }, /no key twice/],
  ];
  for (const [auth, message] of cases) t.match(authSchema.safeParse(auth).error.issues[0].message, message);
});

t.test('subjectClaim names the user, and the log suggests it once', async (t) => {
  const claims = { ...GOOD, sub: undefined, client_id: 'web' };
  const provider = await startProvider(t, {
    tokens: { ann: { ...claims, user_name: 'ann' }, robot: claims },
  });
  const subjectOf = async ({ ask }, token) =>
    (await ask('/shop/x', { headers: bearer(token) })).json.headers['x-identity-subject'];
  const unset = await guard(t, { introspection: provider.introspection });
  t.strictSame([await subjectOf(unset, 'ann'), await subjectOf(unset, 'ann')], ['web', 'web']);
  t.equal(unset.logger.text.match(/Set subjectClaim: user_name/g)?.length, 1);
  const set = await guard(t, { introspection: { ...provider.introspection, subjectClaim: 'user_name' } });
  t.strictSame([await subjectOf(set, 'ann'), await subjectOf(set, 'robot')], ['ann', 'web']);
  t.notMatch(set.logger.text, 'subjectClaim');
});

t.test('claims named with a colon or by a URL are sent upstream', async (t) => {
  const key = makeKey('a');
  const { jwt } = await startProvider(t, { keys: [key] });
  const claims = { 'cognito:groups': ['staff'], 'https://example.com/tenant': 'acme' };
  const { ask } = await guard(t, { jwt: { ...jwt, claims: Object.keys(claims) } });
  t.has((await ask('/shop/x', { headers: bearer(await key.sign(claims)) })).json.headers, {
    'x-identity-claim-cognito-groups': '["staff"]',
    'x-identity-claim-https-example.com-tenant': 'acme',
  });
  t.throws(() => authSchema.parse({ jwt: { ...jwt, claims: ['a:b', 'a/b'] } }), /claims that differ/);
});

t.test(
  "a provider's 400 refuses that token alone, unless it is about the gateway's credentials",
  async (t) => {
    let error = 'invalid_request';
    const { url } = await startServer(t, (_request, response) =>
      response.writeHead(400).end(JSON.stringify({ error })),
    );
    const { offer, logger } = await guard(t, { introspection: { url, clientId: 'gate', clientSecret: 's' } });
    t.equal(await offer('odd'), 401);
    t.notMatch(logger.text, 'unavailable');
    error = 'invalid_client';
    t.equal(await offer('another'), 503);
  },
);
