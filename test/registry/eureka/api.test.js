import { gzipSync } from 'node:zlib';
import t from 'tap';
import { ManualClock } from '../../support/clock.js';
import { EurekaApi, eurekaInstance, MY_OWN, startEurekaRegistry } from '../../support/eureka.js';

const XML = { accept: undefined };
const AS_PEER = { headers: { 'x-netflix-discovery-replication': 'true' } };
const lease = (renewalIntervalInSecs, durationInSecs) => ({
  leaseInfo: { renewalIntervalInSecs, durationInSecs },
});

async function start(t, options) {
  const clock = new ManualClock();
  const registry = await startEurekaRegistry(t, { clock, ...options });
  const native = new EurekaApi(`${registry.url}/v1`);
  /** Lets `seconds` pass, with a heartbeat from each of `ids` every second. */
  const live = async (seconds, ids = []) => {
    for (let second = 0; second < seconds; second++) {
      await Promise.all(ids.map((id) => registry.api.send('PUT', `apps/CART/${id}`)));
      clock.advance(1000);
    }
  };
  return { ...registry, clock, native, live };
}

t.test('a registration comes back with exact types, under both prefixes', async (t) => {
  const { api, clock } = await start(t);
  await api.register('cart', 'n1:cart:8080', { metadata: { build_tag: 'r7' }, lastDirtyTimestamp: 5 });
  const now = clock.wallMs();
  t.strictSame((await api.send('GET', 'v2/apps/Cart/n1%3Acart%3A8080/')).json.instance, {
    instanceId: 'n1:cart:8080',
    hostName: '127.0.0.1',
    app: 'CART',
    ipAddr: '127.0.0.1',
    status: 'UP',
    overriddenStatus: 'UNKNOWN',
    port: { $: 8080, '@enabled': 'true' },
    securePort: { $: 7002, '@enabled': 'false' },
    countryId: 1,
    dataCenterInfo: MY_OWN,
    leaseInfo: {
      renewalIntervalInSecs: 30,
      durationInSecs: 90,
      registrationTimestamp: now,
      lastRenewalTimestamp: now,
      evictionTimestamp: 0,
      serviceUpTimestamp: now,
    },
    metadata: { build_tag: 'r7' },
    vipAddress: 'cart',
    isCoordinatingDiscoveryServer: 'false',
    lastUpdatedTimestamp: String(now),
    lastDirtyTimestamp: '5',
    actionType: 'ADDED',
  });
  const { text, headers } = await api.send('GET', '/apps', { headers: XML });
  t.equal(headers['content-type'], 'application/xml');
  t.match(text, /^<applications><versions__delta>1<.*UP_1_.*<port enabled="true">8080<.*<build__tag>r7</);
  t.equal((await api.send('GET', 'instances/n1:cart:8080')).json.instance.app, 'CART');
});

t.test('a change shows in the next read of every form', async (t) => {
  const { api } = await start(t);
  const statuses = async () => {
    const seen = new Set();
    for (const path of ['apps', 'apps/delta', 'apps/CART', 'apps/CART/a', 'vips/cart', 'svips/safe']) {
      for (const headers of [{}, XML, { 'accept-encoding': 'gzip' }, { 'x-eureka-accept': 'compact' }]) {
        const { text } = await api.send('GET', path, { headers });
        seen.add(/DELETED/.test(text) ? undefined : /[<"]status(?:>|":")(\w+)/.exec(text)?.[1]);
      }
    }
    return [...seen];
  };
  t.same(await statuses(), [undefined]);
  await api.register('CART', 'a', { vipAddress: 'other,cart', secureVipAddress: 'safe' });
  t.same(await statuses(), ['UP']);
  await api.send('PUT', 'apps/CART/a/status?value=OUT_OF_SERVICE');
  t.same(await statuses(), ['OUT_OF_SERVICE']);
  await api.send('DELETE', 'apps/CART/a');
  t.same(await statuses(), [undefined]);
});

t.test('a heartbeat for an unknown instance gets 404 with no body', async (t) => {
  const { api } = await start(t);
  t.has(await api.send('PUT', 'apps/CART/a'), { status: 404, text: '' });
  await api.register('CART', 'a', { status: 'UNKNOWN' });
  t.has(await api.send('PUT', 'apps/CART/a'), { status: 404, text: '' });
});

t.test('a heartbeat ignores its body and compares dirty timestamps', async (t) => {
  const { api } = await start(t);
  await api.register('CART', 'a', { lastDirtyTimestamp: 5 });
  for (const [type, body] of [
    ['application/json'],
    ['application/json', '{}'],
    ['nonsense'],
    [undefined, 'x'],
  ]) {
    t.has(await api.send('PUT', 'apps/CART/a', { body, headers: { 'content-type': type } }), {
      status: 200,
      text: '',
    });
  }
  const beat = (stamp, options) =>
    api.send('PUT', `apps/CART/a?status=DOWN&lastDirtyTimestamp=${stamp}`, options);
  t.same([(await beat(4)).status, (await beat(5)).status, (await beat(6)).status], [200, 200, 404]);
  t.match(await beat(4, AS_PEER), {
    status: 409,
    json: { instance: { lastDirtyTimestamp: '5', status: 'UP' } },
  });
  t.match(await beat('soon'), { status: 400, text: /lastDirtyTimestamp/ });
});

t.test('a 10-second lease ends after 10 seconds, and one loss of three pauses nothing', async (t) => {
  const { api, live } = await start(t);
  for (const id of ['a', 'b', 'c']) await api.register('CART', id, lease(1, 10));
  await live(2, ['a', 'b', 'c']);
  await live(8, ['a', 'b']);
  t.same(await api.ids(), ['a', 'b', 'c']);
  await live(2, ['a', 'b']);
  t.same(await api.ids(), ['a', 'b']);
  t.match((await api.list('apps/delta')).at(-1), { instanceId: 'c', actionType: 'DELETED' });
});

t.test('eviction pauses when most heartbeats stop together, for a bounded time', async (t) => {
  const { api, live } = await start(t, { selfPreservation: { maxPause: '1m' } });
  for (const id of ['a', 'b', 'c']) await api.register('CART', id, lease(1, 3));
  await live(5, ['a', 'b', 'c']);
  await live(30);
  t.same(await api.ids(), ['a', 'b', 'c']);
  await live(40);
  t.same(await api.ids(), []);
});

t.test('an override survives heartbeats and registration, and gives way to the own status', async (t) => {
  const { api } = await start(t);
  const shown = async () => {
    const { status, overriddenStatus } = await api.instance('CART', 'a');
    return `${status}/${overriddenStatus}`;
  };
  await api.register('CART', 'a');
  await api.send('PUT', 'apps/CART/a/status?value=OUT_OF_SERVICE');
  await api.send('PUT', 'apps/CART/a?status=UP');
  await api.register('CART', 'a');
  t.equal(await shown(), 'OUT_OF_SERVICE/OUT_OF_SERVICE');
  t.same((await api.send('GET', 'serverinfo/statusoverrides')).json, { a: 'OUT_OF_SERVICE' });
  await api.send('DELETE', 'apps/CART/a/status');
  t.equal(await shown(), 'UP/UNKNOWN');

  await api.register('CART', 'a', { status: 'STARTING' });
  await api.send('PUT', 'apps/CART/a/status?value=UP');
  t.equal(await shown(), 'UP/UP', 'a client may announce its readiness this way');
  await api.send('DELETE', 'apps/CART/a/status?value=DOWN');
  t.equal(await shown(), 'DOWN/UNKNOWN');
  t.match(await api.send('PUT', 'apps/CART/a/status?value=up'), { status: 400, text: /^Invalid value/ });
  t.equal(await api.status('PUT', 'apps/CART/b/status'), 404);
});

t.test('an older record does not replace a newer one', async (t) => {
  const { api } = await start(t);
  await api.register('CART', 'a', { lastDirtyTimestamp: 2 });
  await api.register('CART', 'a', { lastDirtyTimestamp: 1, status: 'STARTING' });
  t.match(await api.instance('CART', 'a'), { status: 'UP', lastDirtyTimestamp: '2' });
});

t.test('an unusable registration gets 400 naming the field, and listings stay intact', async (t) => {
  const { api } = await start(t);
  await api.register('CART', 'good');
  const before = (await api.send('GET', 'apps')).text;
  const cases = [
    [{ instanceId: null, hostName: null }, /^Missing instanceId$/],
    [{ hostName: '' }, /^Missing hostname$/],
    [{ ipAddr: null }, /^Missing ip address$/],
    [{ app: null }, /^Missing appName$/],
    [{ app: 'shop' }, /^Mismatched appName, expecting CART but was SHOP$/],
    [{ dataCenterInfo: null }, /^Missing dataCenterInfo$/],
    [{ dataCenterInfo: {} }, /^Missing dataCenterInfo Name$/],
    [{ dataCenterInfo: { name: 'Cellar' } }, /dataCenterInfo.name/],
    [{ port: { $: 'eighty' } }, /port/],
    [{ securePort: 70_000 }, /securePort/],
    [{ countryId: 2 ** 31 }, /countryId/],
    [{ leaseInfo: { durationInSecs: 'long' } }, /leaseInfo.durationInSecs/],
    [{ metadata: { nested: {} } }, /metadata.nested/],
    [{ metadata: { big: 'x'.repeat(40_000) } }, /metadata is larger/],
    [{ homePageUrl: 'x'.repeat(40_000) }, /URLs/],
  ];
  for (const [fields, text] of cases) {
    const body = { instance: eurekaInstance('CART', 'bad', fields) };
    t.match(await api.send('POST', 'apps/CART', { body }), { status: 400, text });
  }
  const post = (body, headers) => api.send('POST', 'apps/CART', { body, headers });
  const xml = { 'content-type': 'application/xml' };
  t.has(await post('{'), { status: 400, text: '{"error": "cannot parse request body"}' });
  t.has(await post('<a', xml), {
    status: 400,
    text: '<error><message>cannot parse request body</message></error>',
  });
  t.match(await post('<!DOCTYPE instance><instance/>', xml), { status: 400, text: /DOCTYPE/ });
  t.match(await post('[]'), { status: 400, text: /body/ });
  t.has(await post('x', { 'content-type': 'text/plain' }), { status: 415 });
  t.has(await post(gzipSync(Buffer.alloc(2 ** 20)), { 'content-encoding': 'gzip' }), { status: 413 });
  t.equal((await api.send('GET', 'apps')).text, before);
});

t.test('XML in ISO-8859-1 registers', async (t) => {
  const { api } = await start(t);
  const xml = `<instance><hostName>h</hostName><app>cart</app><ipAddr>i</ipAddr>
    <dataCenterInfo><name>MyOwn</name></dataCenterInfo><metadata><city>Köln</city></metadata></instance>`;
  const headers = { 'content-type': 'application/xml; charset=ISO-8859-1' };
  t.equal(await api.status('POST', 'apps/CART', { body: Buffer.from(xml, 'latin1'), headers }), 204);
  t.same((await api.instance('CART', 'h')).metadata, { city: 'Köln' });
});

t.test('both APIs share one registry', async (t) => {
  const { api, native } = await start(t);
  const body = { id: 'n', host: '127.0.0.1', port: 3001, zone: 'a', metadata: { version: '2' } };
  await native.send('POST', 'services/orders/instances', { body });
  t.match(await api.list('vips/orders'), [
    { app: 'ORDERS', hostName: '127.0.0.1', port: { $: 3001 }, metadata: { zone: 'a', version: '2' } },
  ]);

  await api.register('CART', 'e');
  const watch = (await fetch(`${native.url}/watch`)).body.pipeThrough(new TextDecoderStream());
  await api.send('PUT', 'apps/CART/e/metadata?weight=5&zone=b&zone=ignored&__proto__=harmless');
  let events = '';
  for await (const chunk of watch) {
    events += chunk;
    if (events.includes('"weight":5')) break;
  }
  t.match(events, /"zone":"b"/, 'a native watcher hears of it with no time passing');
});

t.test(
  'a heartbeat as Java’s clients write it is guarded, counted and answered like any other',
  async (t) => {
    const accounts = {
      cart: { password: 'p', register: ['cart'], read: true },
      shop: { password: 'p', register: ['shop'] },
    };
    const { api, url, clock } = await start(t, { access: { accounts } });
    const as = (name) => ({ authorization: `Basic ${btoa(`${name}:p`)}` });
    const cart = new EurekaApi(api.url, as('cart'));
    await cart.register('CART', 'host:cart:80', { lastDirtyTimestamp: 5 });
    const renewedAt = async () =>
      (await cart.instance('CART', 'host:cart:80')).leaseInfo.lastRenewalTimestamp;
    const senders = [
      [200, as('cart')],
      [401, {}],
      [403, as('shop')],
      [403, { ...as('cart'), origin: 'https://other.example.com' }],
      [403, { ...as('cart'), ...AS_PEER.headers }],
    ];
    // The second order of the parameters is read by the route alone.
    for (const query of ['status=UP&lastDirtyTimestamp=N', 'lastDirtyTimestamp=N&status=UP']) {
      const beat = (id, dirtyAt, headers) =>
        api.status('PUT', `apps/CART/${id}?${query.replace('N', dirtyAt)}`, { headers });
      for (const [status, headers] of senders) {
        clock.advance(1000);
        const answer = await beat('host%3Acart:80', 5, headers);
        t.strictSame([answer, (await renewedAt()) === clock.wallMs()], [status, status === 200]);
      }
      t.strictSame(
        [await beat('host:cart:80', 6, as('cart')), await beat('gone', 5, as('cart'))],
        [404, 404],
      );
    }
    const metrics = await (await fetch(`${url}/metrics`, { headers: as('cart') })).text();
    t.match(
      metrics,
      /_requests_total\{route="\/eureka\/apps\/:service\/:id",method="PUT",status="200"\} 2\n/,
    );
  },
);

t.test('accounts guard the Eureka API, and only an admin may pose as a peer', async (t) => {
  const accounts = { cart: { password: 'p', register: ['cart'] } };
  const { api } = await start(t, { access: { accounts } });
  const cart = new EurekaApi(api.url, { authorization: `Basic ${btoa('cart:p')}` });
  t.equal(await api.status('GET', 'apps'), 401);
  await cart.register('CART', 'a');
  await t.rejects(cart.register('SHOP', 'a'), /403/);
  t.equal(await cart.status('PUT', 'apps/CART/a/status?value=DOWN', AS_PEER), 403);
  t.equal(await cart.status('PUT', 'apps/CART/a', AS_PEER), 403);
  t.equal(await cart.status('POST', 'peerreplication/batch', { body: { replicationList: [] } }), 403);
});

t.test('every field outlives a restart with a data folder', async (t) => {
  const dataDir = t.testdir();
  const first = await start(t, { dataDir });
  const dataCenterInfo = { name: 'Amazon', metadata: { 'instance-id': 'i-1' } };
  await first.api.register('CART', undefined, { dataCenterInfo, asgName: 'v1', securePort: 8443 });
  await first.api.send('PUT', 'apps/CART/i-1/status?value=OUT_OF_SERVICE');
  const [before] = await first.api.list();
  await first.close();
  const second = await start(t, { dataDir });
  t.strictSame(await second.api.list('apps/delta'), [{ ...before, actionType: 'ADDED' }]);
  await second.close();
});

t.test('instances that are replaced again and again never look like an outage', async (t) => {
  const { api, live } = await start(t);
  await api.register('CART', 'steady', lease(1, 2));
  for (const id of ['a', 'b', 'c', 'd']) {
    await api.register('CART', id, lease(1, 2));
    await live(3, ['steady', id]);
  }
  t.same(await api.ids(), ['d', 'steady']);
});
