import t from 'tap';
import { parse } from 'yaml';
import { ManualClock } from '../../support/clock.js';
import { example } from '../../support/docs.js';
import { gatewayFor, send, startHeld } from '../../support/gateway.js';
import { startServer } from '../../support/servers.js';

const { services } = parse(example('docs/balancing.md', 'Sticky sessions'));
const routes = { orders: {} };

function startNamed(t, name) {
  return startServer(t, ({ url }, response) => response.writeHead(url === '/lost' ? 404 : 200).end(name));
}

/** A browser: it keeps the cookie that it was last given. */
function visitor() {
  const visit = async (gateway, path = '/orders/') => {
    const { text, headers } = await gateway.send(path, {
      headers: visit.cookie && { cookie: `other=1; ${visit.cookie}` },
    });
    visit.given = headers['set-cookie'];
    visit.cookie = visit.given?.[0].split(';')[0] ?? visit.cookie;
    return text;
  };
  return visit;
}

t.test('a caller stays on its instance through every gateway, until that one is gone', async (t) => {
  const fleet = await Promise.all(['0', '1', '2', '3'].map((name) => startNamed(t, name)));
  const gateway = await gatewayFor(t, { orders: fleet.slice(0, 3) }, { routes, services });
  const grown = await gatewayFor(t, { orders: fleet }, { routes, services });
  const visitors = [visitor(), visitor(), visitor()];
  const homes = [];
  for (const visit of visitors) homes.push(await visit(gateway));
  t.same(homes.toSorted(), ['0', '1', '2']);
  t.match(visitors[0].given, [/^waypost-orders=[\w-]{16}; Path=\/; HttpOnly; SameSite=lax$/]);
  for (const through of [gateway, grown, grown]) {
    t.same(await Promise.all(visitors.map((visit) => visit(through))), homes);
    t.equal(visitors[0].given, undefined);
  }

  await fleet[homes[0]].close();
  const moved = await visitors[0](gateway);
  t.match(moved, /^[012]$/);
  t.same(
    [await visitors[0](gateway), await visitors[0](gateway), await visitors[1](gateway)],
    [moved, moved, homes[1]],
  );
});

t.test('a cookie that names nothing is replaced, and one caller’s 404s eject nobody', async (t) => {
  const gateway = await gatewayFor(
    t,
    { orders: [await startNamed(t, 'a'), await startNamed(t, 'b')] },
    { routes, services },
  );
  const [lost, other] = [visitor(), visitor()];
  lost.cookie = 'waypost-orders=__proto__';
  const home = await lost(gateway);
  t.ok(lost.given);
  const seen = new Set();
  for (let round = 0; round < 30; round++) {
    await other(gateway);
    seen.add(await lost(gateway, '/orders/lost'));
  }
  t.same([...seen], [home]);
});

t.test(
  'its name, life and secret can be set, a service can opt out, and the secret is shown nowhere',
  async (t) => {
    const server = await startNamed(t, 'a');
    const gatewayWith = (secret) =>
      gatewayFor(
        t,
        { orders: server, plain: server },
        {
          routes: { orders: {}, plain: {} },
          trustedProxies: ['loopback'],
          services: {
            default: { sticky: { cookie: 'home', maxAge: '1h', secret } },
            plain: { sticky: false },
          },
        },
      );
    const [one, other] = [await gatewayWith('hunter2'), await gatewayWith('hunter3')];
    const cookieOf = async (gateway, path) =>
      (await gateway.send(path, { headers: { 'x-forwarded-proto': 'https' } })).headers['set-cookie'];
    t.match(await cookieOf(one, '/orders/'), [/^home=.*; Max-Age=3600; Secure$/]);
    t.notSame(await cookieOf(one, '/orders/'), await cookieOf(other, '/orders/'));
    t.equal(await cookieOf(one, '/plain/'), undefined);
    const { text } = await send(one.adminUrl, '/explain?path=/orders/');
    t.match(text, /sticky/);
    t.notMatch(text, /hunter2/);
  },
);

t.test('a slow answer is not hedged away from the caller’s instance', async (t) => {
  const clock = new ManualClock();
  const [home, other] = [await startHeld(t), await startNamed(t, 'other')];
  const options = { clock, routes, services: { orders: { sticky: true, hedgeAfter: '50ms' } } };
  const visit = visitor();
  const first = visit(await gatewayFor(t, { orders: home }, options));
  (await home.next()).end();
  await first;
  const gateway = await gatewayFor(t, { orders: [home, other] }, options);
  const second = visit(gateway);
  const held = await home.next();
  clock.advance(100);
  t.notMatch((await send(gateway.adminUrl, '/metrics')).text, /reason="hedge".* [1-9]/);
  held.end('home');
  t.same([await second, visit.given], ['home', undefined]);
});

t.test('services that would overwrite each other’s cookie draw a warning', async (t) => {
  const warnings = async (services) =>
    (await gatewayFor(t, {}, { services })).logger.lines.filter(({ message }) => /cookie/.test(message));
  const sticky = { cookie: 'home' };
  t.match(await warnings({ a: { sticky }, b: { sticky } }), [{ message: /services.a and services.b/ }]);
  t.match(await warnings({ default: { sticky } }), [{ message: /services.default/ }]);
  t.strictSame(await warnings({ default: { sticky: true }, a: { sticky }, b: {} }), []);
});
