import { once } from 'node:events';
import { createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import t from 'tap';
import { Connections } from '#gateway/proxy/listener/connections.js';
import { MOST_WAITING } from '#gateway/proxy/listener/pipeline.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { dial, gatewayFor, metricOf, sendRaw, startHeld, statusesIn } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';

const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const CLOSE = 'Connection: close\r\n';

/** An upstream that leaves the bytes of each answer to the test. `next()` gives each asking socket in turn. */
async function startRaw(t) {
  const asking = [];
  const server = createServer((socket) => {
    t.teardown(() => socket.destroy());
    socket.on('data', () => asking.push(socket)).on('error', () => undefined);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { address: `127.0.0.1:${server.address().port}`, next: () => until(() => asking.shift()) };
}

t.test('pipelined requests are served in order, one at a time', async (t) => {
  let stock = 'old';
  const upstream = await startServer(t, ({ method }, response) => {
    if (method === 'GET') return response.end(stock);
    setTimeout(() => {
      stock = 'new';
      response.end();
    }, 20);
  });
  const gateway = await gatewayFor(t, { api: upstream });
  const put = 'PUT /api HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi';
  const text = await sendRaw(gateway.port, put + get('/api').repeat(MOST_WAITING - 1) + get('/api', CLOSE));
  t.strictSame(text.match(/old|new/g), Array(MOST_WAITING).fill('new'));
});

t.test('a flood of pipelined requests gets a few answers and a close', async (t) => {
  const sockets = new Set();
  const large = 'x'.repeat(100_000);
  const upstream = await startServer(t, ({ socket }, response) => sockets.add(socket) && response.end(large));
  const gateway = await gatewayFor(t, { api: upstream });
  const caller = dial(t, gateway.port);
  caller.write(get('/api').repeat(3000));
  t.equal(await caller.ended, 'end');
  t.strictSame(statusesIn(caller.text), Array(MOST_WAITING + 1).fill(200));
  t.match(caller.text.slice(caller.text.lastIndexOf('HTTP/1.1')), /connection: close\r\n/i);
  t.equal(caller.text.split(large).length - 1, MOST_WAITING + 1, 'each is whole');
  t.ok(sockets.size <= 2, `${sockets.size} upstream connections`);
});

t.test('what cannot be served behind a pipelined request does not take its answer', async (t) => {
  const gateway = await gatewayFor(t, { api: await startEcho(t) });
  const badChunk = 'POST /api HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n';
  for (const [behind, statuses] of [
    ['nonsense\r\n\r\n', [200, 200, 400]],
    [badChunk, [200, 200, 400]],
    [get('/api', 'Connection: upgrade\r\nUpgrade: websocket\r\n'), [200, 200]],
  ]) {
    t.strictSame(statusesIn(await sendRaw(gateway.port, get('/api').repeat(2) + behind)), statuses, behind);
  }
});

t.test('connections beyond the limit are closed and counted, until there is room', async (t) => {
  const gateway = await gatewayFor(t, {}, { limits: { connections: 2 }, routes: { ping: { mock: {} } } });
  const [first] = [dial(t, gateway.port), dial(t, gateway.port)];
  await until(async () => (await metricOf(gateway, 'waypost_gateway_connections')) === 2);
  await t.rejects(gateway.send('/ping'), { code: 'ECONNRESET' });
  t.equal(await metricOf(gateway, 'waypost_gateway_refused_connections_total'), 1);
  t.match(gateway.logger.text, 'gateway.limits.connections');
  first.destroy();
  await until(async () => (await gateway.send('/ping')).status === 200);
});

t.test('when descriptors run short, the longest idle connection makes room', async (t) => {
  const { server, port, next } = await startHeld(t);
  const connections = new Connections(server, () => undefined, 4);
  const join = async () => (await Promise.all([dial(t, port), once(server, 'connection')]))[0];
  const [working, idle, younger] = [await join(), await join(), await join()];
  working.write(get('/'));
  await next();
  await join();
  await idle.ended;
  t.strictSame([connections.open.size, working.readyState, younger.readyState], [3, 'open', 'open']);
});

t.test('a request that a proxy in front may have read otherwise ends its connection', async (t) => {
  const echo = await startEcho(t);
  const gateway = await gatewayFor(t, { api: echo });
  const chunked = (version, coding) =>
    `POST /api HTTP/${version}\r\nHost: a\r\nConnection: keep-alive\r\nTransfer-Encoding: ${coding}\r\n\r\n0\r\n\r\n`;
  for (const [request, status] of [
    [get('/api', 'hOsT: b\r\n'), 400],
    [get('/api', 'Host: a\r\n'), 400],
    [get('http://a/api', 'Host: b\r\n'), 400],
    [chunked('1.0', 'chunked'), 400],
    [chunked('1.1', 'gzip, chunked'), 501],
    ['GET /api HTTP/2.0\r\nHost: a\r\n\r\n', 505],
  ]) {
    t.strictSame(statusesIn(await sendRaw(gateway.port, request + get('/api'))), [status], request);
  }
  t.strictSame(echo.requests, []);
});

t.test('a caller that half-closes has hung up', async (t) => {
  const upstream = await startHeld(t);
  const caller = dial(t, (await gatewayFor(t, { api: upstream })).port);
  caller.write(get('/api'));
  const response = await upstream.next();
  caller.end();
  await Promise.all([caller.ended, once(response, 'close')]);
  t.equal(caller.text, '');
});

t.test('a cut body never passes for a whole one with a caller of HTTP/1.0', async (t) => {
  const upstream = await startHeld(t);
  const plain = await gatewayFor(t, { api: upstream }, { shutdown: { timeout: 50 } });
  const { certFile: cert, keyFile: key } = makeCertificates(t);
  const secure = await gatewayFor(t, { api: upstream }, { tls: { cert, key } });
  const ending = async (gateway, connectTo, act) => {
    const caller = dial(t, gateway.port, connectTo);
    caller.write('GET /api HTTP/1.0\r\n\r\n');
    const response = await upstream.next();
    response.write('a part');
    await until(() => caller.text.endsWith('a part'));
    act(response, caller);
    return caller.ended;
  };
  t.equal(await ending(plain, undefined, (response) => response.end()), 'end');
  t.equal(await ending(plain, undefined, (response) => response.destroy()), 'ECONNRESET');
  t.equal(await ending(secure, connectTls, (response) => response.destroy()), 'ECONNRESET');
  t.equal(await ending(plain, undefined, (_response, caller) => caller.end()), 'ECONNRESET');
  t.equal(await ending(plain, undefined, () => plain.close()), 'ECONNRESET');
});

t.test('nor in any framing that the target uses', async (t) => {
  const upstream = await startRaw(t);
  const gateway = await gatewayFor(
    t,
    { api: upstream },
    { services: { api: { ejection: { failures: 99 } } } },
  );
  for (const [rest, ending, whole] of [
    ['Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n', 'end', false],
    ['Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n', 'resetAndDestroy', false],
    ['Content-Length: 9\r\n\r\npart', 'end', false],
    ['Content-Length: 9\r\n\r\npart', 'resetAndDestroy', false],
    ['\r\npart', 'resetAndDestroy', false],
    ['\r\npart', 'end', true],
  ]) {
    const caller = dial(t, gateway.port);
    caller.write(get('/api', CLOSE));
    const socket = await upstream.next();
    socket.write(`HTTP/1.1 200 OK\r\n${CLOSE}${rest}`);
    await until(() => caller.text.includes('part'));
    socket[ending]();
    await caller.ended;
    t.equal(caller.text.endsWith('0\r\n\r\n'), whole, JSON.stringify([rest, ending]));
  }
});

t.test('a body in a transfer coding that would be lost gives 502', async (t) => {
  const upstream = await startRaw(t);
  const answer = (await gatewayFor(t, { api: upstream })).send('/api');
  (await upstream.next()).write(
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n',
  );
  t.match(await answer, { status: 502, text: /transfer coding/ });
});

t.test(
  'an unasked 100 is passed over, 103 is relayed, and a body that looks like either is untouched',
  async (t) => {
    const upstream = await startRaw(t);
    const gateway = await gatewayFor(t, { api: upstream });
    const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';
    const link = 'Link: </a.css>; rel=preload, </b,c.js>; rel="preload"\r\n';
    const hints = `HTTP/1.1 103 Early Hints\r\n${link}X-Internal: 1\r\n\r\n`;
    const final = `HTTP/1.1 200 OK\r\nContent-Length: ${CONTINUE.length}\r\n\r\n`;
    const ask = async (via, request, pieces) => {
      const answer = sendRaw(via.port, request);
      const socket = (await upstream.next()).setNoDelay();
      for (const piece of pieces) await Promise.all([socket.write(piece), nextTurn()]);
      return answer;
    };
    const whole = CONTINUE + hints + CONTINUE + final + CONTINUE;
    for (const pieces of [[whole], [...whole], [CONTINUE + hints, final, CONTINUE]]) {
      const text = await ask(gateway, get('/api', CLOSE), pieces);
      t.ok(text.startsWith(`HTTP/1.1 103 Early Hints\r\n${link}\r\nHTTP/1.1 200 OK`), text);
      t.ok(text.endsWith(`\r\n\r\n${CONTINUE}`));
    }
    t.match(await ask(gateway, 'GET /api HTTP/1.0\r\n\r\n', [whole]), /^HTTP\/1.1 200 /);
    const plain = await gatewayFor(t, { api: upstream }, { earlyHints: false });
    t.match(await ask(plain, get('/api', CLOSE), [whole]), /^HTTP\/1.1 200 /);
  },
);
