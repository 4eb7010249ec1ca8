import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, open, read, startHeld } from '../../support/gateway.js';
import { startServer } from '../../support/servers.js';

const CHUNK = Buffer.alloc(1 << 16, 'x');
/** Several times what the kernel's buffers on two loopback connections can hold. */
const LARGE_BYTES = 96 << 20;

/** A large body that counts what has been taken from it. `stalled()` waits until nothing more is. */
function largeBody() {
  const body = Readable.from(
    (function* () {
      for (; body.takenBytes < LARGE_BYTES; body.takenBytes += CHUNK.length) yield CHUNK;
    })(),
  );
  body.takenBytes = 0;
  body.stalled = () => {
    let before = -1;
    const still = () => {
      const moved = body.takenBytes !== before;
      before = body.takenBytes;
      return before > 0 && !moved;
    };
    return until(still, { intervalMs: 50 });
  };
  return body;
}

async function countBytes(stream) {
  let bytes = 0;
  for await (const chunk of stream) bytes += chunk.length;
  return bytes;
}

/** A filter that keeps the context of each request once it has ended. */
function recorder() {
  const ended = [];
  return {
    ended,
    filters: [{ name: 'record', phase: 'pre', run: (context) => context.onEnd(() => ended.push(context)) }],
  };
}

t.test('a large upload waits for a slow upstream instead of filling memory', async (t) => {
  const upstream = await startHeld(t);
  const gateway = await gatewayFor(t, { files: upstream });
  const body = largeBody();
  const answered = once(body.pipe(open(gateway.url, '/files', { method: 'PUT' })), 'response');
  const response = await upstream.next();
  await body.stalled();
  t.ok(body.takenBytes < LARGE_BYTES / 2, `took ${body.takenBytes} bytes while nothing was read`);
  response.end(String(await countBytes(response.req)));
  t.equal((await read((await answered)[0])).text, String(LARGE_BYTES));
});

t.test('a large download waits for a slow caller, and one that reads nothing is cut off', async (t) => {
  const clock = new ManualClock();
  const upstream = await startHeld(t);
  const options = { clock, services: { default: { idleTimeout: 0 } } };
  const gateway = await gatewayFor(t, { files: upstream }, options);
  const download = async () => {
    const answered = once(open(gateway.url, '/files').end(), 'response');
    const body = largeBody();
    const sending = body.pipe(await upstream.next());
    const [response] = await answered;
    await body.stalled();
    return { body, response, sending };
  };

  const slow = await download();
  t.ok(slow.body.takenBytes < LARGE_BYTES / 2, `took ${slow.body.takenBytes} bytes while nothing was read`);
  t.equal(await countBytes(slow.response), LARGE_BYTES);

  const stuck = await download();
  await until(() => {
    clock.advance(60_000);
    return stuck.sending.closed;
  });
  await t.rejects(countBytes(stuck.response), { code: 'ECONNRESET' });
});

t.test('an upload that the upstream rejects early gets that answer without stalling', async (t) => {
  const upstream = await startServer(t, (_request, response) => response.writeHead(413).end('too large'));
  const gateway = await gatewayFor(t, { files: upstream });
  const size = 24 << 20;
  // This caller reads nothing until it has sent everything.
  const socket = connect(gateway.port, '127.0.0.1');
  socket.write(`POST /files HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n`);
  await new Promise((resolve) => socket.write(Buffer.alloc(size), resolve));
  socket.write('GET /nowhere HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  t.match(
    String(await buffer(socket)),
    /^HTTP\/1.1 413 .*too large.*HTTP\/1.1 404 /s,
    'and its connection lives',
  );
});

t.test(
  'a caller who disconnects aborts the upstream request, and the breaker records no failure',
  async (t) => {
    const upstream = await startHeld(t);
    const { ended, filters } = recorder();
    const services = { api: { breaker: { minCalls: 1 }, ejection: { failures: 1 } } };
    const gateway = await gatewayFor(t, { api: upstream }, { services, filters });
    const leaveWhen = async (start) => {
      const socket = connect(gateway.port, '127.0.0.1');
      const responses = await start(socket);
      socket.destroy();
      await until(() => responses.every((response) => response.closed));
    };
    const get = 'GET /api HTTP/1.1\r\nHost: a\r\n\r\n';

    await leaveWhen(async (socket) => socket.write(get) && [await upstream.next()]);
    await leaveWhen(async (socket) => socket.write(get + get) && [await upstream.next()]);
    await leaveWhen(async (socket) => {
      socket.write('POST /api HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nhalf');
      return [await upstream.next()];
    });
    await leaveWhen(async (socket) => {
      socket.write(get);
      const response = await upstream.next();
      response.write('begun');
      await once(socket, 'data');
      return [response];
    });

    await until(() => ended.length === 4);
    t.strictSame(
      ended.map(({ hungUp }) => hungUp),
      [true, true, true, true],
    );
    const answer = gateway.send('/api');
    (await upstream.next()).end();
    t.equal((await answer).status, 200);
  },
);

t.test("an upstream that dies mid-body breaks the caller's connection", async (t) => {
  const upstream = await startHeld(t);
  const { ended, filters } = recorder();
  const gateway = await gatewayFor(t, { api: upstream }, { filters });
  for (const headers of [{ 'content-length': 100 }, {}]) {
    const answered = once(open(gateway.url, '/api').end(), 'response');
    const sending = (await upstream.next()).writeHead(200, headers);
    sending.write('a part');
    const [response] = await answered;
    sending.destroy();
    await t.rejects(buffer(response), { code: 'ECONNRESET' });
  }
  await until(() => ended.length === 2);
  for (const context of ended)
    t.hasStrict([context.hungUp, context.error.code], [false, 'WAYPOST_CONNECTION']);
  t.equal((await gateway.send('/nowhere')).status, 404, 'the gateway lives on');
});

t.test('server-sent events arrive at once, and the timeout does not cut the stream', async (t) => {
  const clock = new ManualClock();
  const upstream = await startHeld(t);
  const gateway = await gatewayFor(t, { feed: upstream }, { clock, services: { feed: { timeout: '1s' } } });
  const answered = once(open(gateway.url, '/feed').end(), 'response');
  const sending = (await upstream.next()).writeHead(200, { 'content-type': 'text/event-stream' });
  sending.flushHeaders();
  const [response] = await answered;
  t.equal(response.headers['content-type'], 'text/event-stream', 'the headers come before any event');
  const events = response[Symbol.asyncIterator]();
  for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
    clock.advance(20_000);
    sending.write(event);
    t.equal(String((await events.next()).value), event);
  }
  sending.end();
  t.ok((await events.next()).done);
});

t.test('WebSocket upgrades', async (t) => {
  const upstream = await startServer(t, (_request, response) => response.end());
  const verifyClient = ({ req }, done) => done(req.url !== '/refused', 403, 'not here');
  const sockets = new WebSocketServer({ server: upstream.server, verifyClient });
  sockets.on('connection', (socket, { url }) => socket.on('message', (data) => socket.send(data)).send(url));
  const { ended, filters } = recorder();
  filters.push(
    {
      name: 'guard',
      phase: 'pre',
      when: ({ request }) => request.query.has('intruder'),
      run: (context) => context.refuse(401, 'No.'),
    },
    { name: 'stamp', phase: 'post', run: async ({ response }) => response.headers.set('x-stamp', 'yes') },
  );
  const gateway = await gatewayFor(t, { chat: upstream }, { filters });
  const dial = (path) => new WebSocket(`ws://127.0.0.1:${gateway.port}/chat${path}`, 'v1');
  const pair = async () => {
    const caller = dial('/room?a=%2F');
    const [[served], [upgrade], [greeting]] = await Promise.all([
      once(sockets, 'connection'),
      once(caller, 'upgrade'),
      once(caller, 'message'),
    ]);
    return { caller, served, upgrade, greeting };
  };

  await t.test('are tunnelled, through the filters', async (t) => {
    const { caller, upgrade, greeting } = await pair();
    t.strictSame(
      [String(greeting), caller.protocol, upgrade.headers['x-stamp']],
      ['/room?a=%2F', 'v1', 'yes'],
    );
    const large = Buffer.alloc(2 << 20, 'w');
    caller.send(large);
    t.ok(large.equals((await once(caller, 'message'))[0]));
    caller.close(4000);
    t.equal((await once(caller, 'close'))[0], 4000);
    t.hasStrict(await until(() => ended.pop()).then(({ hungUp, response }) => [hungUp, response.status]), [
      false,
      101,
    ]);
  });

  await t.test('free both sockets when either side is lost', async (t) => {
    for (const [lost, other] of [
      ['caller', 'served'],
      ['served', 'caller'],
    ]) {
      const ends = await pair();
      ends[lost].terminate();
      t.equal((await once(ends[other], 'close'))[0], 1006, lost);
    }
  });

  await t.test('relay a refusal, the upstream’s or a filter’s', async (t) => {
    const refusal = async (path) => read((await once(dial(path), 'unexpected-response'))[1]);
    t.hasStrict(await refusal('/refused'), { status: 403, text: 'not here' });
    t.hasStrict(await refusal('/room?intruder'), { status: 401, json: { message: 'No.' } });
  });
});

t.test('each failure to forward has its own status and reason', async (t) => {
  const clock = new ManualClock();
  const held = await startHeld(t);
  const broken = await startServer(t, ({ socket }) => socket.destroy());
  const failing = await startServer(t, (_request, response) =>
    response.writeHead(500, { 'x-own': '1' }).end('its own'),
  );
  const dead = { address: `127.0.0.1:${await freePort()}` };
  const services = {
    default: { retry: { backoff: 0 } },
    tripped: { breaker: { force: 'open' } },
    slow: { timeout: '2s', bulkhead: { maxConcurrent: 1, queue: 0 } },
    empty: { metadata: { version: 'none' } },
  };
  const routes = { unknown: {}, fixed: { url: held.url, timeout: '1s' } };
  const upstreams = { tripped: held, slow: held, empty: held, broken, dead, failing };
  const gateway = await gatewayFor(t, upstreams, { clock, services, routes });

  const waiting = [gateway.send('/slow/a?secret=1'), gateway.send('/fixed')];
  await Promise.all([held.next(), held.next()]);
  const full = await gateway.send('/slow');
  clock.advance(2000);
  const [late, lateUrl] = await Promise.all(waiting);
  t.strictSame(late.json, {
    timestamp: new Date(clock.wallMs()).toISOString(),
    status: 504,
    error: 'Gateway Timeout',
    message: 'The call to "slow" timed out: no answer within 2000 ms.',
    path: '/slow/a',
    requestId: late.headers['x-request-id'],
  });
  const expectations = [
    [lateUrl, 504, /"fixed" timed out.* 1000 ms/],
    [full, 503, /bulkhead of "slow"/],
    [await gateway.send('/tripped'), 503, /breaker of "tripped"/],
    [await gateway.send('/empty'), 503, /"empty" has no usable instance/],
    [await gateway.send('/broken', { method: 'POST' }), 502, /"broken" was cut off/],
    [await gateway.send('/dead'), 502, /Could not connect to "dead"/],
    [await gateway.send('/unknown'), 503, /"unknown" has no usable instance: none has registered/],
    [await gateway.send('/nowhere'), 404, /No route/],
  ];
  for (const [answer, status, message] of expectations) {
    t.match(answer, { status, json: { status, message } });
    t.notMatch(answer.text, '127.0.0.1');
  }
  t.hasStrict(await gateway.send('/failing'), { status: 500, text: 'its own', headers: { 'x-own': '1' } });
});

t.test('a route that is not retryable gets one attempt', async (t) => {
  let attempts = 0;
  const busy = (_request, response) => response.writeHead(503).end(String(++attempts));
  const upstreams = { api: [await startServer(t, busy), await startServer(t, busy)] };
  const routes = { once: { service: 'api' }, again: { service: 'api', retryable: true } };
  const gateway = await gatewayFor(t, upstreams, {
    retryable: false,
    routes,
    services: { api: { retry: { attempts: 1 } } },
  });
  t.equal((await gateway.send('/once')).text, '1');
  t.equal((await gateway.send('/again')).text, '3');
});
