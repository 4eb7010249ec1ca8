import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { cancel } from '#client/transport/http2/streams.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { ask } from '../../support/edge.js';
import { dial, gatewayFor, sendRaw, startHeld } from '../../support/gateway.js';
import { askHttp2, connectHttp2, openStream } from '../../support/http2.js';
import { startEcho, startServer } from '../../support/servers.js';

const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0';
const POST = { ':method': 'POST' };

t.test('one port has both versions, with TLS and without, unless http2 is off', async (t) => {
  const { ca, certFile, keyFile } = makeCertificates(t);
  const api = await startEcho(t);
  const seen = [];
  const filters = [{ name: 'raw', phase: 'pre', run: ({ raw }) => seen.push(raw) }];
  for (const tls of [undefined, { cert: certFile, key: keyFile }]) {
    const { url } = await gatewayFor(t, { api }, { tls, filters });
    const { text } = await askHttp2(connectHttp2(t, url, { ca }), '/api/a?b', POST, 'body');
    t.match(JSON.parse(text), {
      url: '/a?b',
      body: 'body',
      headers: { 'x-forwarded-proto': tls ? 'https' : 'http' },
    });
    t.equal((await ask(`${url}/api`, { ca })).status, 200);
    const [viaHttp2, viaHttp1] = seen.splice(0);
    t.match(viaHttp2, { httpVersion: '2.0', url: '/api/a?b', headers: { host: viaHttp1.headers.host } });
    t.same(Reflect.ownKeys(viaHttp2.headers), ['host'], 'a filter meets no pseudo-header');
    t.equal(viaHttp2.socket.remoteAddress, '127.0.0.1');
    const off = await gatewayFor(t, { api }, { tls, http2: false });
    t.equal((await askHttp2(connectHttp2(t, off.url, { ca }), '/api')).status, undefined);
  }
});

t.test(
  'the first bytes decide, however they are split, and leave HTTP/1.1 to the native parser',
  async (t) => {
    const native = [];
    const filters = [
      { name: 'raw', phase: 'pre', run: ({ raw }) => native.push(raw.socket.parser._consumed) },
    ];
    const gateway = await gatewayFor(t, { api: await startEcho(t) }, { filters });
    const trickle = async (text) => {
      const socket = dial(t, gateway.port).setNoDelay();
      await once(socket, 'connect');
      for (const byte of text)
        await new Promise((resolve) => socket.write(byte, 'latin1', resolve)).then(nextTurn);
      return until(() => socket.text);
    };
    t.equal((await trickle(PREFACE))[3], '\x04', 'settings come back');
    t.match(await trickle('PROPFIND /api HTTP/1.1\r\nHost: a\r\n\r\n'), /^HTTP\/1.1 200/);
    t.same(native, [true]);
    const impatient = await gatewayFor(t, {}, { limits: { headersTimeout: 30 } });
    for (const text of ['', 'PRI ']) t.match(await sendRaw(impatient.port, text), /^HTTP\/1.1 408/);
  },
);

t.test('an HTTP/1.1 upload that fills the first read still waits for its reader', async (t) => {
  let caller;
  const hold = ({ raw }) => new Promise(() => (caller = raw.socket));
  const gateway = await gatewayFor(
    t,
    { api: await startEcho(t) },
    { filters: [{ name: 'hold', phase: 'pre', run: hold }] },
  );
  const socket = connect(gateway.port, '127.0.0.1').on('error', () => {});
  socket.write(`PUT /api HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000\r\n\r\n${'x'.repeat(4 << 20)}`);
  await until(() => caller);
  for (let turn = 0; turn < 50; turn++) await nextTurn();
  t.ok(caller.bytesRead < 1 << 20, `read ${caller.bytesRead} bytes`);
  socket.destroy();
  caller.destroy();
});

t.test('guards and targets get one reading of a request', async (t) => {
  const api = await startEcho(t);
  const closed = { service: 'api', mock: { status: 403 } };
  const routes = {
    host: { ...closed, path: '/**', hosts: 'admin.test' },
    cookie: { ...closed, path: '/**', cookies: { role: 'staff' } },
    method: { ...closed, path: '/**', methods: 'DELETE' },
    rest: { path: '/**', service: 'api' },
  };
  const session = connectHttp2(
    t,
    (await gatewayFor(t, { api }, { routes, limits: { headerSize: '2kb' } })).url,
  );
  for (const [headers, status] of [
    [{ ':authority': 'admin.test' }, 403],
    [{ host: 'admin.test' }, 403],
    [{ ':authority': 'www.test', host: 'admin.test' }, 400],
    [{ ':authority': 'www.test', host: 'WWW.test' }, 200],
    [{ ':authority': 'www.test,admin.test' }, 400],
    [{ cookie: ['a=1', 'role=staff'] }, 403],
    [{ ':method': 'delete' }, 400],
    [{ ':scheme': 'other', ':path': 'http://admin.test/' }, 403],
    [{ ':scheme': 'other', ':path': 'a' }, 400],
    [{ 'x-big': 'x'.repeat(3000) }, 431],
    [{ a: Array(200).fill('1') }, 200],
  ]) {
    t.equal((await askHttp2(session, '/', headers)).status, status, JSON.stringify(headers).slice(0, 60));
  }
  const { text } = await askHttp2(session, '/', { cookie: ['a=1', 'b=2'], ':scheme': 'https' });
  t.hasStrict(JSON.parse(text).headers, { cookie: 'a=1; b=2', 'x-forwarded-proto': 'http' });
  const ntlm = await askHttp2(session, '/', { authorization: 'NTLM TlRMTVNTUAAB' });
  t.equal(ntlm.rstCode, constants.NGHTTP2_HTTP_1_1_REQUIRED);
});

t.test('a broken body is never whole, in either direction, and spares the other streams', async (t) => {
  const api = await startHeld(t);
  const session = connectHttp2(t, (await gatewayFor(t, { api })).url);
  const bystander = askHttp2(session, '/api');
  const last = await api.next();

  const download = openStream(session, { ':path': '/api' }).end();
  const sending = await api.next();
  sending.write('a part');
  await once(download, 'data');
  sending.destroy();
  t.match(await download.answer, { whole: false, rstCode: constants.NGHTTP2_INTERNAL_ERROR });

  for (const breakOff of [cancel, (stream) => stream.destroy()]) {
    const upload = openStream(session, { ':path': '/api', ...POST });
    upload.write('a part');
    const { req } = await api.next();
    breakOff(upload);
    await new Promise((resolve) => req.on('error', resolve).on('end', resolve).resume());
    t.equal(req.complete, false);
  }
  last.end('served');
  t.equal((await bystander).text, 'served');
});

t.test('an answer that comes before the body has ended frees its stream', async (t) => {
  const gateway = await gatewayFor(t, { api: await startEcho(t) }, { maxBodySize: 10 });
  const upload = openStream(connectHttp2(t, gateway.url), { ':path': '/api', ...POST });
  upload.write('x'.repeat(100));
  t.match(await upload.answer, { status: 413, whole: true, rstCode: 0, text: /larger than 10 bytes/ });
});

t.test('a request that ends with an empty frame has no body', async (t) => {
  const filters = [
    {
      name: 'size',
      phase: 'pre',
      run: (context) => context.respond({ body: `${context.request.bodyBytes}` }),
    },
  ];
  const session = connectHttp2(t, (await gatewayFor(t, { api: await startEcho(t) }, { filters })).url);
  t.equal((await askHttp2(session, '/api', POST)).text, '0');
  t.equal((await askHttp2(session, '/api', POST, 'body')).text, 'undefined');
});

t.test('early hints, trailers and repeated headers of an HTTP/1.1 target reach the caller', async (t) => {
  const api = await startServer(t, (_request, response) => {
    response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    response.writeHead(200, ['set-cookie', 'a=1', 'set-cookie', 'b=2', 'etag', '"1"', 'etag', '"1"']);
    response.addTrailers({ 'x-sum': '3' });
    response.end('tea');
  });
  t.match(await askHttp2(connectHttp2(t, (await gatewayFor(t, { api })).url), '/api'), {
    hints: [{ ':status': 103, link: '</a.css>; rel=preload' }],
    headers: { 'set-cookie': ['a=1', 'b=2'], etag: /^"1"$/ },
    text: 'tea',
    trailers: { 'x-sum': '3' },
  });
});

t.test('streams, resets and idle time are bounded for each connection', async (t) => {
  const clock = new ManualClock();
  const api = await startHeld(t);
  const options = { clock, limits: { streams: 60 }, services: { api: { timeout: 0 } } };
  const gateway = await gatewayFor(t, { api }, options);
  const [flooding, silent, idle] = [1, 2, 3].map(() => connectHttp2(t, gateway.url));
  const [[settings]] = await Promise.all([flooding, silent].map((each) => once(each, 'remoteSettings')));
  t.equal(settings.maxConcurrentStreams, 60);

  const running = askHttp2(flooding, '/api');
  const held = await api.next();
  let resets = 0;
  while (!flooding.closed) {
    const streams = Array.from({ length: 50 }, () => openStream(flooding, { ':path': '/api', ...POST }));
    for (const stream of streams) stream.destroy();
    resets += streams.length;
    await askHttp2(idle, '/nowhere');
  }
  t.ok(resets > 500 && resets < 1000, `told to go away after ${resets} resets`);
  held.end('served');
  t.equal((await running).text, 'served', 'what is running is finished');

  clock.advance(10_000);
  await once(silent, 'goaway');
  t.equal((await askHttp2(idle, '/nowhere')).status, 404);
  await until(() => clock.advance(75_000) ?? idle.closed);
});

t.test('a stop sends GOAWAY, and finishes what has arrived', async (t) => {
  const api = await startHeld(t);
  const gateway = await gatewayFor(t, { api }, { shutdown: { timeout: '1h' }, healthPath: '/up' });
  const [busy, idle] = [1, 2].map(() => connectHttp2(t, gateway.url));
  t.match(await askHttp2(idle, '/up'), { status: 200, text: '{"status":"UP"}' });
  const running = askHttp2(busy, '/api');
  const held = await api.next();
  const closed = gateway.close();
  t.match(await Promise.all([busy, idle].map((session) => once(session, 'goaway'))), [
    [0, 1],
    [0, 1],
  ]);
  held.end('served');
  t.match(await running, { text: 'served', whole: true });
  await closed;
});
