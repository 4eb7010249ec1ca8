import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { EurekaApi, eurekaInstance, startEurekaRegistry, unreplicated } from '../../support/eureka.js';
import { startServer } from '../../support/servers.js';

/** Forwards to a node and keeps the replicated items. While `refuse` gives a status, it answers that instead. */
async function startLink(t, port) {
  const link = { items: [], refuse: () => undefined };
  const { url } = await startServer(t, async (request, response) => {
    const body = request.method === 'POST' ? await buffer(request) : undefined;
    const items = body ? JSON.parse(body).replicationList : [];
    const refusal = link.refuse(items);
    if (refusal) return response.writeHead(refusal).end();
    const headers = { ...request.headers, 'accept-encoding': undefined, connection: undefined };
    const answer = await new EurekaApi(`http://127.0.0.1:${port}`)
      .send(request.method, request.url.slice(1), { body, headers })
      .catch(() => ({ status: 502 }));
    link.items.push(...items);
    response.writeHead(answer.status).end(answer.text);
  });
  return Object.assign(link, { url: `${url}/eureka` });
}

/** As `until`, with the nodes' clock running ten times faster than the real one. */
const untilOn = (clock) => (check) =>
  until(
    () => {
      clock.advance(20);
      return check();
    },
    { intervalMs: 2 },
  );

const isReady = async ({ api }) => (await api.status('GET', 'apps')) === 200;
const LONG_LEASE = { leaseInfo: { durationInSecs: 3600 } };

/** Two nodes that list both links as their peers. `a.link` leads to `a`. */
async function startPair(t) {
  const clock = new ManualClock();
  const eventually = untilOn(clock);
  const ports = [await freePort(), await freePort()];
  const links = [await startLink(t, ports[0]), await startLink(t, ports[1])];
  const peers = links.map((link) => link.url);
  const start = async (index) => ({
    ...(await startEurekaRegistry(t, { port: ports[index], peers, clock })),
    link: links[index],
  });
  const [a, b] = await Promise.all([start(0), start(1)]);
  await eventually(async () => (await isReady(a)) && isReady(b));
  const shows = (node, id, status) =>
    eventually(async () => (await node.api.instance('CART', id))?.status === status);
  return { a, b, clock, eventually, shows };
}

t.test('writes on either node reach the other, and go no further', async (t) => {
  const { a, b, shows, eventually } = await startPair(t);
  await a.api.register('CART', 'x', LONG_LEASE);
  await shows(b, 'x', 'UP');
  await b.api.send('PUT', 'apps/CART/x/status?value=OUT_OF_SERVICE');
  await shows(a, 'x', 'OUT_OF_SERVICE');
  await a.api.send('DELETE', 'apps/CART/x/status');
  await shows(b, 'x', 'UP');
  await b.api.send('DELETE', 'apps/CART/x');
  await shows(a, 'x', undefined);
  const actions = ({ link }) =>
    link.items.map(({ action }) => action).filter((action) => action !== 'Heartbeat');
  await eventually(() => actions(a).length >= 2);
  t.same(actions(b), ['Register', 'DeleteStatusOverride']);
  t.same(actions(a), ['StatusUpdate', 'Cancel']);
});

t.test('a node knows itself under another name, and a heartbeat is replicated once', async (t) => {
  const { a, b, eventually } = await startPair(t);
  await a.api.register('CART', 'x', LONG_LEASE);
  await a.api.send('PUT', 'apps/CART/x');
  await eventually(() => b.link.items.length === 2);
  t.same(
    b.link.items.map(({ action }) => action),
    ['Register', 'Heartbeat'],
  );
  t.same(a.link.items, []);
  t.match(
    (await a.api.send('GET', 'status', { headers: { accept: undefined } })).text,
    `<registered-replicas>${b.link.url}/<`,
  );
});

t.test('a native instance is the same on the other node', async (t) => {
  const { a, b, shows } = await startPair(t);
  const native = (node) => new EurekaApi(`${node.url}/v1/services/cart`);
  const body = {
    id: 'n',
    host: '127.0.0.1',
    port: 3001,
    zone: 'z',
    weight: 2,
    metadata: { v: '1' },
    lease: '1h',
  };
  await native(a).send('POST', 'instances', { body });
  await shows(b, 'n', 'UP');
  const { json } = await native(b).send('GET', 'instances/n');
  t.has(json, { host: '127.0.0.1', port: 3001, zone: 'z', weight: 2 });
  t.same(json.metadata, { v: '1' });
});

t.test('a peer that missed a cancellation and an override agrees after reconnecting', async (t) => {
  const { a, b, shows, eventually, clock } = await startPair(t);
  for (const id of ['gone', 'out', 'back'])
    await a.api.register('CART', id, { ...LONG_LEASE, lastDirtyTimestamp: 1 });
  await shows(b, 'back', 'UP');
  b.link.refuse = () => 503;
  await a.api.send('DELETE', 'apps/CART/back');
  await a.api.send('DELETE', 'apps/CART/gone');
  await a.api.send('PUT', 'apps/CART/out/status?value=OUT_OF_SERVICE');
  await eventually(() => a.logger.text.includes('Changes for this peer are kept'));
  await b.api.register('CART', 'back', { ...LONG_LEASE, lastDirtyTimestamp: 2 });
  clock.advance(600_000);
  b.link.refuse = () => undefined;
  await shows(b, 'out', 'OUT_OF_SERVICE');
  await shows(a, 'back', 'UP');
  t.same(await b.api.ids(), ['back', 'out'], 'a late cancellation spares a newer registration');
});

t.test('the greater dirty timestamp wins on every peer, and a heartbeat fills a gap', async (t) => {
  const { a, b, shows } = await startPair(t);
  await unreplicated(a).register('CART', 'x', { ...LONG_LEASE, lastDirtyTimestamp: 2 });
  await b.api.register('CART', 'x', { ...LONG_LEASE, lastDirtyTimestamp: 1, status: 'STARTING' });
  await b.api.send('PUT', 'apps/CART/x');
  await shows(b, 'x', 'UP');
  t.match(await a.api.instance('CART', 'x'), { status: 'UP', lastDirtyTimestamp: '2' });

  await unreplicated(a).register('CART', 'y', LONG_LEASE);
  await a.api.send('PUT', 'apps/CART/y');
  await shows(b, 'y', 'UP');
});

t.test('heartbeats repair an override that a Eureka peer failed to deliver', async (t) => {
  const { a, b, clock, eventually } = await startPair(t);
  const beat = async (overriddenStatus) => {
    const replicationList = [{ action: 'Heartbeat', appName: 'CART', id: 'x', overriddenStatus }];
    await a.api.send('POST', 'peerreplication/batch/', { body: { replicationList } });
    return (await a.api.instance('CART', 'x')).status;
  };
  await a.api.register('CART', 'x', LONG_LEASE);
  t.equal(await beat('OUT_OF_SERVICE'), 'OUT_OF_SERVICE');
  t.equal(await beat(), 'OUT_OF_SERVICE', 'one that may have crossed the change is not believed');
  clock.advance(5000);
  t.equal(await beat(), 'UP');

  await a.api.send('PUT', 'apps/CART/x/status?value=DOWN');
  const updates = () => b.link.items.filter(({ action }) => action === 'StatusUpdate').length;
  await eventually(() => updates() === 1);
  clock.advance(5000);
  t.equal(await beat(), 'DOWN', "the node stands by its operator's override, and sends it again");
  await eventually(() => updates() === 2);
});

t.test('a record that a peer cannot take does not block the others', async (t) => {
  const { a, b, shows } = await startPair(t);
  b.link.refuse = (items) => items.some(({ id }) => id === 'huge') && 413;
  for (const id of ['one', 'huge', 'two']) await a.api.register('CART', id, LONG_LEASE);
  await shows(b, 'two', 'UP');
  t.same(await b.api.ids(), ['one', 'two']);
  t.match(a.logger.text, 'refused Register of cart huge with 413');
});

t.test('each item of a gzipped batch gets its own answer', async (t) => {
  const { api } = await startEurekaRegistry(t);
  const item = (action, fields) => ({ action, appName: 'CART', id: 'x', ...fields });
  const replicationList = [
    item('Heartbeat'),
    item('Register', { instanceInfo: eurekaInstance('CART', 'x', { lastDirtyTimestamp: 5 }) }),
    item('Register', { instanceInfo: {} }),
    item('Explode'),
    item('Heartbeat', { lastDirtyTimestamp: 4 }),
    item('Cancel'),
    item('Cancel'),
  ];
  const body = gzipSync(JSON.stringify({ replicationList }));
  const { json } = await api.send('POST', 'peerreplication/batch', {
    body,
    headers: { 'content-encoding': 'gzip' },
  });
  t.same(
    json.responseList.map(({ statusCode }) => statusCode),
    [404, 200, 400, 400, 409, 200, 404],
  );
  t.equal(json.responseList[4].responseEntity.lastDirtyTimestamp, '5');
});

t.test('a node that starts beside a populated peer refuses reads until its copy is complete', async (t) => {
  const accounts = { peer: { password: 'p@ss', admin: true } };
  const old = await startEurekaRegistry(t, { access: { accounts } });
  const admin = new EurekaApi(old.api.url, { authorization: `Basic ${btoa('peer:p@ss')}` });
  await admin.register('CART', 'x');
  await admin.send('PUT', 'apps/CART/x/status?value=OUT_OF_SERVICE');
  const link = await startLink(t, old.port);
  link.refuse = () => 503;
  const clock = new ManualClock();
  const node = await startEurekaRegistry(t, { clock, peers: link.url.replace('//', '//peer:p%40ss@') });
  const root = new EurekaApi(node.url);
  const answers = () =>
    Promise.all(['eureka/apps', 'v1/services', 'health'].map((path) => root.status('GET', path)));
  t.same(await answers(), [403, 503, 503]);
  await node.api.register('CART', 'meanwhile');
  link.refuse = () => undefined;
  await untilOn(clock)(() => isReady(node));
  t.same(await answers(), [200, 200, 200]);
  t.match(await node.api.list(), [
    { instanceId: 'meanwhile' },
    { instanceId: 'x', status: 'OUT_OF_SERVICE' },
  ]);
  await node.api.send('DELETE', 'apps/CART/x/status');
  t.equal((await node.api.instance('CART', 'x')).status, 'UP');
  t.notMatch(node.logger.text, /p%40ss|p@ss/);
});

t.test('with no reachable peer the wait is bounded', async (t) => {
  const clock = new ManualClock();
  const node = await startEurekaRegistry(t, { clock, peers: `http://127.0.0.1:${await freePort()}/eureka` });
  t.notOk(await isReady(node));
  clock.advance(5000);
  await untilOn(clock)(() => isReady(node));
  t.match(node.logger.text, "Starting without this peer's list");
});
