import { once } from 'node:events';
import { createServer } from 'node:https';
import { PassThrough, Readable } from 'node:stream';
import t from 'tap';
import { servicesSchema } from '#core/settings/schema/services.js';
import { Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { callsTo, deadAddress, instanceAt, startAnswering, startHolder } from '../../support/calls.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock, seededRandom } from '../../support/clock.js';
import { startEcho, startServer } from '../../support/servers.js';

const BLOCK = Buffer.alloc(1 << 16);

/** A 1 GB stream that tells how much of it has been taken. */
function hugeBody() {
  const body = Readable.from(
    (function* blocks() {
      for (body.taken = 0; body.taken < 1 << 30; body.taken += BLOCK.length) yield BLOCK;
    })(),
  );
  return body;
}

/** Resolves when nothing more is being taken from a `hugeBody`. */
function stalled(body) {
  let before;
  const still = () => {
    const unmoved = before === body.taken;
    before = body.taken;
    return unmoved && body.isPaused();
  };
  return until(still, { intervalMs: 50 });
}

t.test('the deadline waits for a slow upload, and spares a response that streams', async (t) => {
  const clock = new ManualClock();
  const server = await startHolder(t);
  const { call } = callsTo(t, [server], { timeout: '1s', attemptTimeout: '1s' }, { clock });
  const body = new PassThrough();
  let received = 0;
  const result = call({ method: 'POST', body }, { onData: () => ++received > 0 });
  body.write('first');
  const response = await until(() => server.held[0]);
  await once(response.req, 'data');
  for (let part = 0; part < 3; part++) {
    clock.advance(50_000);
    body.write('more');
    await once(response.req, 'data');
  }
  body.end();
  await once(response.req, 'end');
  for (let part = 1; part <= 3; part++) {
    response.write('event');
    await until(() => received === part);
    clock.advance(50_000);
  }
  clock.advance(10_000);
  t.match(await result, { status: 200, error: { limit: 'idleTimeout' } }, 'only silence ends it');
  t.equal(response.req.headers['x-waypost-timeout-ms'], undefined);
});

t.test('the deadline runs again once the upload is complete', async (t) => {
  const clock = new ManualClock();
  const server = await startHolder(t);
  const body = new PassThrough();
  const result = callsTo(t, [server], { timeout: '1s' }, { clock }).call({ method: 'POST', body });
  body.write('first');
  await until(() => server.held[0]);
  await once(body.end(), 'end');
  clock.advance(1000);
  t.match(await result, { error: { limit: 'timeout' } });
});

t.test(
  'the deadline ends an upload that the instance does not read, and not one that it keeps reading',
  async (t) => {
    const clock = new ManualClock();
    const server = await startHolder(t);
    const { call, stats } = callsTo(t, [server], { timeout: '1s' }, { clock });
    const body = hugeBody();
    const result = call({ method: 'POST', body });
    const { req } = await until(() => server.held[0]);
    for (let round = 0; round < 3; round++) {
      const { taken } = body;
      req.resume();
      await until(() => body.taken > taken + (1 << 20), { intervalMs: 0 });
      req.pause();
      clock.advance(900);
    }
    await stalled(body);
    t.equal(stats().instances[0].inFlight, 1);
    clock.advance(1000);
    t.match(await Promise.race([result, 'still waiting']), {
      error: { name: 'TimeoutError', limit: 'timeout' },
    });
    t.equal(stats().instances[0].failures, 1);
  },
);

t.test('an instance that keeps reading may take long over one large chunk, as a blob gives', async (t) => {
  const clock = new ManualClock();
  const server = await startHolder(t);
  const step = 12 << 20;
  const body = Readable.from([Buffer.alloc(4 * step), BLOCK]);
  const result = callsTo(t, [server], { timeout: '1s' }, { clock }).call({ method: 'POST', body });
  const response = await until(() => server.held[0]);
  let bytes = 0;
  let steps = 0;
  response.req.on('end', () => response.end());
  response.req.on('data', ({ length }) => {
    bytes += length;
    if (steps < 2 && bytes > (steps + 1) * step) {
      steps++;
      clock.advance(900);
    }
  });
  t.match(await result, { status: 200, error: undefined });
  t.equal(bytes, 4 * step + BLOCK.length);
});

t.test('an upload that has all arrived waits for a place before its end is sent', async (t) => {
  for (const headers of [[], ['content-length', '2']]) {
    const server = await startHolder(t);
    const { call, stats } = callsTo(t, [server], { bulkhead: { maxConcurrent: 1, queue: 0 } });
    const body = new PassThrough();
    const uploaded = call({ method: 'POST', headers, body });
    body.write('a');
    await until(() => server.held.length === 1);
    void call();
    await until(() => server.held.length === 2);
    body.end('b');
    await until(() => stats().queued === 1);
    const [upload, other] = server.held;
    t.equal(upload.req.complete, false);
    other.end();
    upload.end(Buffer.concat(await upload.req.toArray()));
    t.match(await uploaded, { body: 'ab' });
  }
});

t.test('an instance is not blamed for an upload that our own queue holds back', async (t) => {
  const clock = new ManualClock();
  const server = await startHolder(t);
  const { call, stats } = callsTo(t, [server], { timeout: '1s', bulkhead: { maxConcurrent: 1 } }, { clock });
  const body = new PassThrough();
  const uploaded = call({ method: 'POST', body });
  body.write('a');
  await until(() => server.held.length === 1);
  void call({ timeoutMs: 5000 });
  body.end('b');
  await until(() => stats().queued === 1);
  clock.advance(1000);
  t.match(await uploaded, { error: { name: 'TimeoutError' } });
  t.equal(stats().instances[0].failures, 0);
});

t.test('an instance may drop a caller whose upload drags on, but not one that has just begun', async (t) => {
  for (const [afterMs, breaker] of [
    [20_000, 'closed'],
    [10, 'open'],
  ]) {
    const clock = new ManualClock();
    const server = await startHolder(t);
    const { call, stats } = callsTo(t, [server], { breaker: { minCalls: 1 } }, { clock });
    const body = new PassThrough();
    const uploaded = call({ method: 'POST', body });
    body.write('a');
    const response = await until(() => server.held[0]);
    clock.advance(afterMs);
    response.destroy();
    t.match(await uploaded, { error: { name: 'ConnectionError' } });
    t.equal(stats().breaker, breaker);
  }
});

t.test('destroying the path sends none of the calls that were queued', async (t) => {
  const server = await startHolder(t);
  const { call, path } = callsTo(t, [server], { bulkhead: { maxConcurrent: 1 } });
  let attempts = 0;
  const observer = { onAttemptStart: () => attempts++, onAttemptEnd() {} };
  const calls = [1, 2, 3].map(() => call({ method: 'POST', observer }));
  await Promise.all([...calls, path.destroy()]);
  t.equal(attempts, 1);
});

t.test('an upload goes no faster than the upstream reads it', async (t) => {
  const server = await startHolder(t);
  const body = hugeBody();
  const result = callsTo(t, [server]).call({ method: 'PUT', body });
  await until(() => server.held[0]);
  await stalled(body);
  t.ok(body.taken < 64 << 20);
  body.destroy();
  t.match(await result, { error: { name: 'BadRequestError' } });
});

t.test('an upstream that rejects an upload early and hangs up is still heard', async (t) => {
  // In a process of its own, so that its reset can arrive while this one is busy writing.
  const script = `require('http').createServer((request, response) => {
    response.writeHead(413).end('too large', () => request.socket.destroy());
  }).listen(0, '127.0.0.1', function () { console.log('port', this.address().port); });`;
  const upstream = new Program(process.execPath, ['-e', script]);
  t.teardown(() => upstream.stop());
  const [, port] = await upstream.printed(/port (\d+)/);
  const { call } = callsTo(t, [{ port: Number(port) }]);
  const large = Buffer.alloc(8 << 20);
  const answers = new Set();
  for (let round = 0; round < 10; round++) {
    const body = round % 2 === 0 ? hugeBody() : large;
    const { status, body: text, error } = await call({ method: 'POST', body });
    body.destroy?.();
    answers.add(error?.message ?? `${status} ${text}`);
  }
  t.same([...answers], ['413 too large']);
});

t.test('a response pauses and resumes, and ends with its trailers', async (t) => {
  const server = await startServer(t, (_request, response) => {
    response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    response.write('body');
    response.addTrailers({ 'x-sum': '7' });
    response.end();
  });
  let resume;
  let status;
  const onResponse = (...given) => {
    [status, , resume] = given;
    return false;
  };
  let ended = false;
  const result = callsTo(t, [server]).call({}, { onResponse });
  void result.then(() => (ended = true));
  await until(() => resume);
  t.same({ status, ended }, { status: 200, ended: false });
  resume();
  const { body, trailers } = await result;
  t.same([body, ...trailers.map(String)], ['body', 'x-sum', '7']);
});

t.test('a 304 that states a length is complete without a body', async (t) => {
  const server = await startServer(t, (_request, response) =>
    response.writeHead(304, { 'content-length': 9 }).end(),
  );
  t.match(await callsTo(t, [server]).call(), { status: 304, trailers: [] });
});

t.test('an upgrade hands over its socket, and a refused one is a response', async (t) => {
  const server = await startServer(t, () => {});
  server.server.on('upgrade', ({ url }, socket) => {
    if (url === '/no') return socket.end('HTTP/1.1 403 No\r\ncontent-length: 0\r\n\r\n');
    socket.write('HTTP/1.1 101 Yes\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n');
    socket.pipe(socket);
  });
  const { call, stats } = callsTo(t, [server]);
  t.match(await call({ upgrade: 'echo', path: '/no' }), { status: 403 });
  const { status, socket } = await call({ upgrade: 'echo' });
  t.match(stats(), { inFlight: 0, instances: [{ inFlight: 1 }] }, 'it is load, but holds no place');
  socket.end('ping');
  t.same([status, String(await once(socket, 'data'))], [101, 'ping']);
  await once(socket, 'close');
  t.match(stats(), { inFlight: 0, instances: [{ inFlight: 0 }] });
});

t.test('HTTPS with a custom authority and a client certificate, whatever the Host header', async (t) => {
  const { ca, cert, key, caFile, issue } = makeCertificates(t);
  const server = createServer({ ca, cert, key, requestCert: true }, ({ socket }, response) =>
    response.end(socket.getPeerCertificate().subject.CN),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const instances = [instanceAt({ port: server.address().port }, { secure: true })];
  const tls = { ca: caFile, ...issue('caller') };
  const call = (settings) => callsTo(t, instances, settings).call({ headers: ['host', 'shop.example'] });
  t.match(await call({ tls }), { body: 'caller' });
  t.match(await call({}), { error: { name: 'ConnectionError', sent: false } });
  t.match(await call({ tls: { ...tls, servername: 'other.example' } }), { error: { message: /ALTNAME/ } });
  t.throws(() => call({ tls: { ca: `${caFile}.missing` } }), /services.orders.tls: ENOENT/);
  t.throws(() => call({ tls: { cert } }), /`cert` and `key` go together/);
});

t.test('fixed servers, over IPv6 too, leave and rejoin as their pings say', async (t) => {
  const clock = new ManualClock();
  const [steady, flaky] = await Promise.all([
    startEcho(t, 'steady', { host: '::1' }),
    startAnswering(t, 404),
  ]);
  const servers = [steady.address, `${flaky.url}/ignored`];
  const { call, repeat, events } = callsTo(t, [], { servers, ping: { path: '/health' } }, { clock });
  await call();
  await until(() => events.includes('ejected'));
  t.same(
    (await repeat(4)).map(({ status }) => status),
    [200, 200, 200, 200],
  );
  t.equal(steady.requests.at(-1).headers.host, steady.address);
  flaky.status = 202;
  await until(() => clock.advance(1000) ?? (events.at(-1) === 'readmitted' && events.length % 2 === 0));
  t.ok((await repeat(6)).some(({ status }) => status === 202));
});

t.test(
  'connections are limited, kept over a reload, renewed with age and closed with their instance',
  async (t) => {
    const clock = new ManualClock();
    const server = await startAnswering(t, 200);
    const sockets = [];
    server.server.on('connection', (socket) => sockets.push(socket));
    const connections = { max: 2, maxAge: '1m', keepAlive: '1h' };
    server.server.keepAliveTimeout = 0;
    const { path, call, setInstances } = callsTo(
      t,
      [{ ...server, host: 'localhost' }],
      { connections },
      { clock },
    );
    const calls = Array.from({ length: 10 }, () => call());
    calls[5].abort();
    t.equal((await Promise.all(calls)).filter(({ status }) => status === 200).length, 9);
    path.configure(servicesSchema.parse({ orders: { connections, timeout: '3s' } }));
    await call();
    t.equal(sockets.length, 2);
    clock.advance(60_000);
    await call();
    t.equal(sockets.length, 3);
    setInstances([]);
    await until(() => sockets.every(({ destroyed }) => destroyed));
  },
);

t.test('identical GETs share a request, which lives until its last caller leaves', async (t) => {
  const clock = new ManualClock();
  const server = await startHolder(t);
  const { call } = callsTo(t, [server], { shareGets: true }, { clock });
  const as = (user, id, more) => call({ headers: ['authorization', user, 'X-Request-Id', id], ...more });
  const calls = [
    as('ann', '1'),
    as('ann', '2', { callerTimeoutMs: 5 }),
    as('ann', '3'),
    as('ann', '4'),
    as('bob', '5'),
  ];
  await until(() => server.held.length === 2);
  calls[0].abort();
  clock.advance(5);
  for (const response of server.held.splice(0)) response.end(response.req.headers.authorization);
  const answers = (await Promise.all(calls)).map(({ body, error }) => body ?? error.name);
  t.same(answers, ['AbortError', 'TimeoutError', 'ann', 'ann', 'bob']);

  const abandoned = [call(), call()];
  const upstream = await until(() => server.held.pop());
  for (const each of abandoned) each.abort();
  await until(() => upstream.destroyed);

  const visitors = [call(), call()];
  for (const session of ['a', 'b'])
    (await until(() => server.held.pop())).setHeader('set-cookie', session).end(session);
  t.match(await Promise.all(visitors), [{ body: 'a' }, { body: 'b' }], 'a session is never shared');
});

t.test('under a seeded mix of faults, each call ends once and nothing is left held', async (t) => {
  const random = seededRandom(7);
  const oneOf = (...choices) => choices[Math.floor(random() * choices.length)];
  const delivered = [];
  const moody = (request, response) => {
    if (request.method === 'POST') delivered.push(request.url);
    const echo = () => request.pipe(response);
    const late = () => setTimeout(echo, 15);
    const half = () => response.write('half', () => response.destroy());
    oneOf(
      echo,
      echo,
      echo,
      late,
      half,
      () => response.destroy(),
      () => response.writeHead(503).end('busy'),
    )();
  };
  const servers = [await startServer(t, moody), await startServer(t, moody), await deadAddress()];
  const { call, stats, setInstances } = callsTo(t, servers, {
    hedgeAfter: 5,
    connections: { max: 4 },
    bulkhead: { maxConcurrent: 10 },
    breaker: { enabled: false },
    retry: { backoff: 2, budget: 100 },
  });
  const wrong = [];
  let echoed = 0;
  const caller = async (name) => {
    for (let turn = 0; turn < 30; turn++) {
      const text = `${name}.${turn};`.repeat(oneOf(1, 30_000));
      const body = oneOf(Buffer.from(text), Readable.from([text.slice(0, 3), text.slice(3)]));
      const request = {
        method: oneOf('PUT', 'POST'),
        path: `/${name}.${turn}`,
        body,
        timeoutMs: oneOf(10, 9000),
      };
      const result = call(request);
      if (random() < 0.1) setTimeout(result.abort, random() * 10);
      if (random() < 0.05) setInstances(servers.filter(() => random() < 0.8));
      const { status, body: answer } = await result;
      if (status === 200 && answer === text) echoed++;
      else if (answer !== undefined && answer !== 'busy') wrong.push(request.path);
    }
  };
  await Promise.all(Array.from({ length: 12 }, (_, name) => caller(name)));
  setInstances(servers);
  await call({ metadata: { no: 'such' } });
  t.same(wrong, []);
  t.ok(echoed > 20);
  t.equal(new Set(delivered).size, delivered.length, 'no POST arrived twice');
  t.match(stats(), { inFlight: 0, queued: 0, instances: Array(3).fill({ inFlight: 0 }) });
});
