import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect, createServer } from 'node:net';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { Dialers } from '#client/transport/dialer.js';
import { Liveness } from '#client/transport/http2/liveness.js';
import { Http2Pool } from '#client/transport/http2/pool.js';
import { cancel } from '#client/transport/http2/streams.js';
import { servicesSchema } from '#core/settings/schema/services.js';
import { until } from '#harness/until.js';
import { callsTo, IN_ORDER, instanceAt } from '../../support/calls.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { startHeldHttp2, startHttp2 } from '../../support/http2.js';
import { startEcho } from '../../support/servers.js';

const HTTP2 = { httpVersion: 2 };
const answer = (stream, body = 'ok') => {
  stream.respond({ ':status': 200 });
  stream.end(body);
};
const echo = async (stream) => answer(stream, await text(stream));

t.test('calls share a connection, and a further one opens when its streams run out', async (t) => {
  const server = await startHeldHttp2(t, { settings: { maxConcurrentStreams: 2 } });
  const { call, stats } = callsTo(t, [server], HTTP2);
  const calls = Array.from({ length: 5 }, () => call({ method: 'POST' }));
  await until(() => server.held.length === 5);
  t.equal(server.sessions.length, 3);
  for (const stream of server.held.splice(0)) answer(stream);
  t.match(await Promise.all(calls), Array(5).fill({ body: 'ok' }));
  t.equal(stats().instances[0].failures, 0);

  const capped = callsTo(t, [server], { ...HTTP2, connections: { max: 1 } });
  const queued = Array.from({ length: 3 }, () => capped.call());
  for (const _ of queued) answer(await server.next());
  t.match(await Promise.all(queued), Array(3).fill({ body: 'ok' }));
  t.equal(server.sessions.length, 4, 'unless connections.max makes calls wait');
});

t.test('a refused stream was never sent, so even a POST with a streamed body goes again', async (t) => {
  const refusing = await startHttp2(t, (stream) =>
    stream.once('data', () => stream.close(constants.NGHTTP2_REFUSED_STREAM)),
  );
  const { call, events } = callsTo(t, [await startHttp2(t, echo), refusing], HTTP2, { random: IN_ORDER });
  const body = new PassThrough();
  body.write('one ');
  const result = call({ method: 'POST', body });
  await until(() => events.length > 0);
  body.end('two');
  t.match(await result, { body: 'one two' });
  t.same(events, ['retry not-sent']);
});

t.test('what a GOAWAY leaves out goes again on a new connection, and what it covers does not', async (t) => {
  const server = await startHeldHttp2(t);
  for (const code of [constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_INTERNAL_ERROR]) {
    const { call, events } = callsTo(t, [server], HTTP2);
    const [covered, leftOut] = ['/covered', '/left-out'].map((path) => call({ method: 'POST', path }));
    const [first] = [await server.next(), await server.next()];
    first.session.goaway(code, first.id);
    const again = await server.next();
    t.same([again.headers[':path'], again.session === first.session], ['/left-out', false]);
    answer(again);
    if (code === 0) answer(first);
    t.match(await leftOut, { body: 'ok' });
    t.match(await covered, code === 0 ? { body: 'ok' } : { error: { sent: true } });
    t.same(events, ['retry not-sent']);
  }
});

t.test('no way of breaking off a body passes for its end', async (t) => {
  const server = await startHeldHttp2(t);
  const { call } = callsTo(t, [server], { ...HTTP2, ejection: { enabled: false } });
  for (const [name, breakOff] of Object.entries({
    'a reset without an error': (stream) => stream.destroy(),
    'a cancellation': cancel,
    'a failure': (stream) => stream.destroy(new Error('failed')),
    'the end of the connection': (stream) => stream.session.destroy(),
  })) {
    const result = call({}, { onData: () => Boolean(breakOff(sending)) || true });
    const sending = await server.next();
    sending.respond({ ':status': 200 });
    sending.write('a part');
    t.match(await result, { status: 200, error: { code: 'WAYPOST_CONNECTION' } }, name);
  }
  const body = new PassThrough();
  body.write('a part');
  const upload = call({ method: 'POST', body });
  const receiving = await server.next();
  await once(receiving, 'data');
  const closed = new Promise((resolve) => receiving.on('close', resolve));
  const endedFirst = new Promise((resolve) => receiving.on('end', () => resolve(!receiving.aborted)));
  upload.abort();
  await closed;
  t.same([receiving.rstCode, await Promise.race([endedFirst, false])], [constants.NGHTTP2_CANCEL, false]);
});

t.test('a whole response outlives its connection while its reader is paused', async (t) => {
  const server = await startHttp2(t, (stream) => answer(stream, 'x'.repeat(50_000)));
  const connected = once(server.server, 'connection');
  const { call } = callsTo(t, [server], HTTP2);
  let resume;
  const onResponse = (_status, _headers, goOn) => {
    resume = goOn;
    return false;
  };
  const result = call({}, { onResponse });
  await call();
  (await connected)[0].destroy();
  await until(async () => (await call()).status === 200 && server.sessions.length === 2);
  resume();
  t.equal((await result).body.length, 50_000);
});

t.test('one bad or cancelled request costs the others on its connection nothing', async (t) => {
  const server = await startHeldHttp2(t);
  const { call } = callsTo(t, [server], HTTP2);
  const lasting = call({ method: 'POST' });
  const held = await server.next();
  for (const bad of [
    { headers: ['a b', '1'] },
    { headers: ['a', '1\0b'] },
    { headers: ['host', 'a@b'] },
    { path: '/a b' },
  ])
    t.match(await call(bad), { error: { code: 'WAYPOST_BAD_REQUEST' } });
  // Node ends a connection that resets more than 1,000 streams.
  for (let round = 0; round < 12; round++) {
    const cancelled = Array.from({ length: 100 }, () => call());
    await until(() => server.held.length === 100, { intervalMs: 1 });
    server.held.length = 0;
    for (const each of cancelled) each.abort();
  }
  answer(held);
  t.match(await lasting, { body: 'ok' });
});

t.test('headers keep their bytes and their repeats, and too many are not blamed', async (t) => {
  const server = await startHeldHttp2(t);
  const { call, stats } = callsTo(t, [server], HTTP2);
  const sent = [
    'Host',
    'shop.test',
    'X-Tag',
    'a',
    'x-tag',
    ' é ',
    'Referer',
    'a',
    'referer',
    'b',
    'Keep-Alive',
    '1',
  ];
  void call({ headers: sent.slice(0, 6) });
  t.match((await server.next()).raw.join(), /:authority,shop\.test,.*x-tag,a,x-tag,é/);
  const result = call({ headers: sent });
  const stream = await server.next();
  t.hasStrict({ ...stream.headers }, { referer: 'a, b' });
  stream.respond({ ':status': 200, 'set-cookie': Array(5).fill('x'.repeat(4000)) });
  t.match(await result, { error: { message: /headers of "orders" are too large/ } });
  t.equal(stats().instances[0].failures, 0);
});

t.test('over TLS the certificate is checked, and pings use HTTP/2 too', async (t) => {
  const { ca, cert, key } = makeCertificates(t);
  const paths = [];
  const server = await startHttp2(t, (stream, headers) => paths.push(headers[':path']) && answer(stream), {
    cert,
    key,
  });
  const secure = [instanceAt(server, { secure: true })];
  const trusting = callsTo(t, secure, { ...HTTP2, tls: { ca }, ping: { path: '/up', body: 'ok' } });
  t.match(await trusting.call(), { body: 'ok' });
  await until(() => paths.includes('/up') && server.sessions.some(({ destroyed }) => destroyed));
  t.same(trusting.events, []);
  t.match(await callsTo(t, secure, HTTP2).call(), { error: { sent: false, message: /CERT|SIGNATURE/ } });
});

t.test('an instance without HTTP/2 is blamed only if the settings said that it has it', async (t) => {
  const old = await startEcho(t);
  const [told, untold] = [callsTo(t, [old], HTTP2), callsTo(t, [old])];
  for (const { call } of [told, untold])
    t.match(await call({ method: 'POST', grpc: true }), { error: { sent: false, message: /NO_HTTP2/ } });
  t.same([told.events, untold.events], [['ejected'], []]);
});

t.test('a quiet gRPC stream holds up the drain of its instance for only a second', async (t) => {
  const clock = new ManualClock();
  const server = await startHeldHttp2(t);
  const { call, setInstances, released } = callsTo(t, [server], {}, { clock });
  const watch = call({ method: 'POST', grpc: true });
  const stream = await server.next();
  setInstances([]);
  let isReleased = false;
  void released(instanceAt(server)).then(() => {
    isReleased = true;
  });
  await nextTurn();
  t.equal(isReleased, false);
  clock.advance(1000);
  await until(() => isReleased);
  answer(stream);
  t.match(await watch, { body: 'ok' }, 'and it goes on');
});

t.test('a connection that has gone dead is found by a ping', async (t) => {
  const server = await startHeldHttp2(t);
  const sockets = [];
  const cable = createServer((near) => {
    const far = connect(server.port, '127.0.0.1');
    sockets.push(...[near, far].map((socket) => socket.on('error', () => {})));
    near.pipe(far).pipe(near);
  });
  await once(cable.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => sockets.map((socket) => socket.destroy()) && cable.close());
  const clock = new ManualClock();
  const pool = new Http2Pool(`http://127.0.0.1:${cable.address().port}`, clock);
  const dialer = new Dialers(servicesSchema.parse({})).for('orders');
  const errors = [];
  const send = () => {
    const handler = { onConnect() {}, onRequestSent() {}, onError: ({ code }) => errors.push(code) };
    const onConnection = (line) => line.send({ method: 'GET', path: '/', headers: [], body: null }, handler);
    pool.acquire({ dialer, startedAtMs: 0, onConnection });
    return server.next();
  };
  const { session } = await send();
  for (const socket of sockets) socket.unpipe();
  clock.advance(7000);
  t.not((await send()).session, session, 'new calls avoid it soon');
  t.same(errors, []);
  clock.advance(18_000);
  await until(() => errors.length > 0);
  t.same(errors, ['ETIMEDOUT']);
});

t.test('a silent connection is pinged no more often than gRPC servers allow', async (t) => {
  const liveness = new Liveness();
  const findings = [];
  for (let second = 1; second <= 400; second++) {
    if (second === 20 || second === 390) liveness.asked();
    const finding = liveness.advance(1000);
    if (finding === 'ping') liveness.acknowledged();
    if (finding !== undefined && second < 395) findings.push(`${second} ${finding}`);
  }
  t.same(findings, ['5 ping', '24 ping', '334 ping', '394 doubted']);
});
