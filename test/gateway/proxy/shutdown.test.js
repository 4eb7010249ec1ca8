import { once } from 'node:events';
import { Agent } from 'node:http';
import fc from 'fast-check';
import t from 'tap';
import { Sender, WebSocket, WebSocketServer } from 'ws';
import { Connections } from '#gateway/proxy/listener/connections.js';
import { drain } from '#gateway/proxy/listener/drain.js';
import { EndlessStreams } from '#gateway/proxy/streams.js';
import { FrameBoundaries } from '#gateway/proxy/websocket-frames.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { dial, gatewayFor, open, read, send, sendRaw, startHeld } from '../../support/gateway.js';
import { startServer } from '../../support/servers.js';

const PATIENT = { shutdown: { timeout: '1h' }, services: { api: { timeout: '1h' } } };
const frame = (payload, mask = false) => Buffer.concat(Sender.frame(payload, { fin: true, opcode: 2, mask }));

async function openEvents(gateway, upstream, method, headers = {}) {
  const agent = new Agent({ keepAlive: true });
  const answered = once(open(gateway.url, '/api', { method, agent }).end(), 'response');
  const sending = (await upstream.next()).writeHead(200, { 'content-type': 'text/event-stream', ...headers });
  sending.write('data: 1\n\n');
  return { sending, whole: read((await answered)[0]).catch(({ code }) => ({ code })) };
}

t.test('event streams end cleanly once ordinary requests are done', async (t) => {
  const clock = new ManualClock();
  const upstream = await startHeld(t);
  const gateway = await gatewayFor(t, { api: upstream }, { ...PATIENT, clock });
  const feed = await openEvents(gateway, upstream, 'GET');
  const packed = await openEvents(gateway, upstream, 'GET', { 'content-encoding': 'gzip' });
  const reply = await openEvents(gateway, upstream, 'POST');
  let closed = false;
  void gateway.close().then(() => {
    closed = true;
  });
  await until(() =>
    dial(t, gateway.port)
      .end()
      .ended.then((ending) => ending === 'ECONNREFUSED'),
  );
  clock.advance(1000);
  feed.sending.write('data: 2\n\n');
  reply.sending.end('data: done\n\n');
  t.equal((await reply.whole).text, 'data: 1\n\ndata: done\n\n', 'events that answer a POST are ordinary');
  await until(() => clock.advance(25) ?? closed);
  t.equal((await feed.whole).text, 'data: 1\n\ndata: 2\n\n');
  t.strictSame(await packed.whole, { code: 'ECONNRESET' });
  await until(() => feed.sending.closed);
});

t.test('both ends of a WebSocket get 1001', async (t) => {
  const upstream = await startServer(t, () => undefined);
  const sockets = new WebSocketServer({ server: upstream.server });
  const gateway = await gatewayFor(t, { api: upstream }, PATIENT);
  const caller = new WebSocket(`ws://127.0.0.1:${gateway.port}/api`);
  const [[served]] = await Promise.all([once(sockets, 'connection'), once(caller, 'open')]);
  const [[one], [other]] = await Promise.all([once(caller, 'close'), once(served, 'close'), gateway.close()]);
  t.strictSame([one, other], [1001, 1001]);
});

t.test('the close frame waits for a frame that is under way', async (t) => {
  const upstream = await startServer(t, () => undefined);
  const sockets = new WebSocketServer({ server: upstream.server });
  const gateway = await gatewayFor(t, { api: upstream }, { ...PATIENT, clock: new ManualClock() });
  const caller = new WebSocket(`ws://127.0.0.1:${gateway.port}/api`);
  const [[served, { socket }]] = await Promise.all([once(sockets, 'connection'), once(caller, 'open')]);
  const message = frame(Buffer.alloc(300, 'm'));
  const readBefore = caller._socket.bytesRead;
  // This target is too busy with its frame to read.
  served.pause();
  socket.write(message.subarray(0, 100));
  await until(() => caller._socket.bytesRead > readBefore);
  const received = [];
  caller.on('message', (data) => received.push(data.length));
  const closed = gateway.close();
  await until(() => socket.readableLength > 0);
  socket.write(Buffer.concat([message.subarray(100), message]));
  t.equal((await once(caller, 'close'))[0], 1001);
  t.strictSame(received, [300]);
  served.terminate();
  await closed;
});

t.test('the ends of frames are found however the bytes are split', async (t) => {
  const frames = fc.array(fc.tuple(fc.constantFrom(0, 1, 125, 126, 65_535, 65_536), fc.boolean()));
  const property = fc.property(frames, fc.array(fc.integer({ min: 1, max: 20 })), (shapes, sizes) => {
    const sent = shapes.map(([length, mask]) => frame(Buffer.alloc(length, 0x88), mask));
    const bytes = Buffer.concat(sent);
    const boundaries = new FrameBoundaries();
    const lengths = [];
    for (let at = 0, start = 0, turn = 0; at < bytes.length; turn++) {
      at += boundaries.advance(bytes.subarray(at, at + (sizes[turn] ?? 50_000)), 0);
      if (!boundaries.between) continue;
      lengths.push(at - start);
      start = at;
    }
    return !boundaries.sawClose && String(lengths) === String(sent.map(({ length }) => length));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 60 }));
});

t.test('a caller that never finishes its headers holds a stop no longer than their limit', async (t) => {
  const gateway = await gatewayFor(t, {}, { shutdown: PATIENT.shutdown, limits: { headersTimeout: 200 } });
  const caller = dial(t, gateway.port);
  caller.write('GET / HTTP/1.1\r\nHost: a\r\n\r\nGET / HT');
  await until(() => caller.text.includes('404'));
  await Promise.all([gateway.close(), caller.ended]);
  t.match(caller.text, 'HTTP/1.1 408');
});

t.test(
  'a caller that has just connected is still heard, and a silent one holds no stop for long',
  async (t) => {
    const clock = new ManualClock();
    const gateway = await gatewayFor(t, {}, { ...PATIENT, clock });
    const [late, silent] = [dial(t, gateway.port), dial(t, gateway.port)];
    await Promise.all([late, silent].map((socket) => once(socket, 'connect')));
    // Connections are accepted in order, so the gateway has both by this answer.
    await sendRaw(gateway.port, 'GET / HTTP/1.0\r\n\r\n');
    const closed = gateway.close();
    await until(() => gateway.send('/').then(() => false, Boolean));
    late.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await late.ended;
    t.match(late.text, /^HTTP\/1.1 404/);
    t.notOk(silent.readableEnded);
    clock.advance(1000);
    await Promise.all([silent.ended, closed]);
  },
);

t.test('the last bytes of an answer still reach a slow caller', async (t) => {
  const body = Buffer.alloc(24 << 20, 'x');
  const { server, url } = await startServer(t, (_request, response) => response.end(body));
  const connections = new Connections(server, () => undefined);
  const [response] = await once(open(url, '/').end(), 'response');
  const closed = drain(
    { server, connections, streams: new EndlessStreams(), clock: new ManualClock() },
    1000,
  );
  t.equal((await read(response)).bytes.length, body.length);
  await closed;
});

t.test('healthPath passes every guard, and fails first when the gateway stops', async (t) => {
  const clock = new ManualClock();
  const upstream = await startServer(t, (_request, response) => response.end('served'));
  const key = 'k'.repeat(32);
  const gateway = await gatewayFor(
    t,
    { api: upstream },
    {
      clock,
      healthPath: '/healthz',
      routes: { all: { path: '/**', service: 'api' } },
      auth: { apiKeys: { keys: { ann: key } } },
      shutdown: { delay: '5s' },
    },
  );
  const statusOf = async (path, method) => (await gateway.send(path, { method })).status;
  t.strictSame((await gateway.send('/healthz?from=balancer')).json, { status: 'UP' });
  t.equal(await statusOf('/healthz', 'HEAD'), 200);
  t.equal(await statusOf('/healthz', 'POST'), 405);
  t.match(
    await sendRaw(gateway.port, 'OPTIONS /healthz HTTP/1.0\r\n\r\n'),
    /^HTTP\/1.1 200/,
    'as HAProxy asks',
  );
  for (const path of ['/healthz/x', '/healthzx', '/x?/healthz']) t.equal(await statusOf(path), 401, path);
  t.match((await send(gateway.adminUrl, '/explain?path=/healthz')).json, {
    status: 200,
    message: /healthPath/,
  });

  let closed = false;
  void gateway.close().then(() => {
    closed = true;
  });
  t.match(await gateway.send('/healthz'), { status: 503, json: { status: 'OUT_OF_SERVICE' } });
  const agent = new Agent({ keepAlive: true });
  t.match(await gateway.send('/x', { agent, headers: { 'x-api-key': key } }), {
    text: 'served',
    headers: { connection: 'close' },
  });
  await until(() => clock.advance(1000) ?? closed);
});
