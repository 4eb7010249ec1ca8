import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { freePort, Program, WAYPOST_COMMAND } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startAnswering } from '../../support/calls.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, gatewayFrom, open, read, send, startHeld } from '../../support/gateway.js';
import { startServer } from '../../support/servers.js';

t.test('a route with a breaker of its own shuts no other route of its service', async (t) => {
  const byPath = () =>
    startServer(t, ({ url }, response) => response.writeHead(url === '/report' ? 500 : 200).end());
  const servers = [(await byPath()).address, (await byPath()).address];
  const folder = t.testdir({
    'waypost.yml': `
services: { shop: { servers: ${JSON.stringify(servers)} } }
gateway:
  routes:
    reports: { path: /reports/**, service: shop, breaker: true }
    touchy: { path: /touchy/**, service: shop, breaker: { minCalls: 6 } }
    never: { path: /never/**, service: shop, breaker: false }
    shop: {}
`,
  });
  const gateway = await gatewayFrom(t, join(folder, 'waypost.yml'));
  const callsUntilRefused = async (route) => {
    let calls = 0;
    while (calls < 40 && (await gateway.send(`/${route}/report`)).status === 500) calls++;
    return calls;
  };
  t.same(
    [await callsUntilRefused('reports'), await callsUntilRefused('touchy'), await callsUntilRefused('never')],
    [20, 6, 40],
  );
  t.equal((await gateway.send('/shop/items')).status, 200);
  t.match(
    gateway.logger.lines.find(({ route }) => route === 'reports'),
    { service: 'shop', message: 'The breaker is open.' },
  );
  t.match(
    (await send(gateway.adminUrl, '/metrics')).text,
    'waypost_client_route_breaker_open{service="shop",route="reports"} 1',
  );
});

t.test('slow uploads take no place from other callers, and are bounded apart', async (t) => {
  const seen = [];
  const shop = await startServer(t, (request, response) =>
    seen.push(request.resume().on('end', () => response.end('done'))),
  );
  const gateway = await gatewayFor(
    t,
    { shop },
    { services: { shop: { bulkhead: { maxConcurrent: 2, queue: 0, maxUploads: 5 } } } },
  );
  const upload = () => {
    const request = open(gateway.url, '/shop/', { method: 'POST', headers: { 'content-length': 2 } });
    const answer = new Promise((resolve) => request.on('response', resolve)).then(read);
    request.write('a');
    return { request, answer };
  };
  const uploads = [];
  while (uploads.length < 5) {
    uploads.push(upload());
    await until(() => seen.length === uploads.length);
  }
  t.equal((await gateway.send('/shop/')).status, 200);
  const sixth = upload();
  t.equal((await sixth.answer).status, 503);
  for (const { request } of [...uploads, sixth]) request.end('b');
  t.match(await Promise.all(uploads.map(({ answer }) => answer)), Array(5).fill({ text: 'done' }));
});

t.test(
  'the limit on response headers follows limits.headerSize, and passing it is not retried or blamed',
  async (t) => {
    let hits = 0;
    const cookies = Array.from({ length: 5 }, (_, at) => `c${at}=${'x'.repeat(4000)}`);
    const shop = await startServer(
      t,
      (_request, response) => ++hits && response.setHeader('set-cookie', cookies).end(),
    );
    const services = { shop: { breaker: { minCalls: 1 } } };
    const small = await gatewayFor(t, { shop }, { services });
    for (const _ of [1, 2])
      t.match(await small.send('/shop/'), {
        status: 502,
        json: { message: 'The response headers of "shop" are too large.' },
      });
    t.equal(hits, 2);
    const large = await gatewayFor(t, { shop }, { limits: { headerSize: '64kb' } });
    const socket = connect(large.port, '127.0.0.1');
    socket.write('GET /shop/ HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n');
    t.match(Buffer.concat(await socket.toArray()).toString(), /^HTTP\/1.1 200.*c4=x/s);
  },
);

t.test('a connection that NTLM or Negotiate has signed in serves its own caller and no other', async (t) => {
  const iis = () =>
    startServer(t, ({ socket, headers: { authorization = '' } }, response) => {
      if (authorization.endsWith(' hello')) socket.challenged = true;
      else if (socket.challenged && authorization !== '') socket.user = authorization.split(' ')[1];
      response.writeHead(socket.user ? 200 : 401).end(socket.user);
    });
  for (const scheme of ['NTLM', 'negotiate']) {
    const gateway = await gatewayFor(
      t,
      { site: [await iis(), await iis()] },
      { sensitiveHeaders: [], services: { site: { shareGets: true } } },
    );
    const [ann, other] = [1, 2].map(() => new Agent({ keepAlive: true, maxSockets: 1 }));
    const as = (agent, token) =>
      gateway.send('/site/', { agent, headers: token && { authorization: `${scheme} ${token}` } });
    await as(ann, 'hello');
    t.match([await as(other), await as(other)], [{ status: 401 }, { status: 401 }]);
    t.match(await as(ann, 'ann'), { text: 'ann' }, 'the handshake keeps to one connection');
    t.match([await as(other), await as(other), await as(other, 'eve')], Array(3).fill({ status: 401 }));
    for (const agent of [ann, other]) agent.destroy();
  }
});

t.test('a hung service is blamed also when a filter has used a little of the timeout', async (t) => {
  const clock = new ManualClock();
  const shop = await startHeld(t);
  const filters = [{ name: 'slow', phase: 'pre', run: async () => clock.advance(300) }];
  const gateway = await gatewayFor(
    t,
    { shop },
    { clock, filters, services: { shop: { timeout: '1s', breaker: { minCalls: 1 } } } },
  );
  const answer = gateway.send('/shop/');
  await shop.next();
  clock.advance(700);
  t.match(await answer, { status: 504, json: { message: /within 1000 ms/ } });
  t.match(await gateway.send('/shop/'), { status: 503, json: { message: /breaker/ } });
});

t.test('a gateway that runs out of descriptors blames nobody, and says why', async (t) => {
  const shop = await startAnswering(t, 200);
  const hold = await startServer(t, () => {});
  const folder = t.testdir({
    'waypost.json': JSON.stringify({
      registry: { discover: false },
      gateway: { routes: { shop: {}, hold: {}, here: { mock: {} } } },
      services: {
        shop: { servers: [shop.address], breaker: { minCalls: 2 } },
        hold: { servers: [hold.address], timeout: '5m' },
      },
    }),
  });
  const port = await freePort();
  const args = [
    WAYPOST_COMMAND,
    'gateway',
    '-c',
    join(folder, 'waypost.json'),
    '-p',
    `${port}`,
    '--admin-port',
    '0',
  ];
  const gateway = new Program('sh', ['-c', 'ulimit -n 400 && exec "$@"', 'sh', process.execPath, ...args]);
  t.teardown(() => gateway.stop('SIGKILL'));
  await gateway.printed(/Listening/);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const get = (path) => send(`http://127.0.0.1:${port}`, path, { agent });
  await get('/here/');

  // Idle connections would be closed to make room. Each of these takes two descriptors, and keeps them.
  const busy = Array.from({ length: 250 }, () =>
    connect(port, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  // All are accepted first, or the descriptors could run out at an accept and never at a call.
  await Promise.all(busy.map((socket) => once(socket, 'connect')));
  // The last stays open, since a late close would free a descriptor after they have run out.
  const last = new Agent({ keepAlive: true });
  await send(`http://127.0.0.1:${port}`, '/here/', { agent: last });
  for (const socket of busy) socket.write('GET /hold/ HTTP/1.1\r\nHost: gateway\r\n\r\n');
  await gateway.printed(/EMFILE/);
  for (let call = 0; call < 6; call++)
    t.match(await get('/shop/'), { status: 502, json: { message: /EMFILE/ } });
  for (const socket of busy) socket.destroy();
  await until(async () => (await get('/shop/')).status === 200);
  agent.destroy();
  last.destroy();
  t.equal(gateway.output.match(/out of file descriptors or memory \(EMFILE\)/g)?.length, 1);
  t.notMatch(gateway.output, /Ejected|breaker/);
});
