import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { checkGrpcHealth } from '#core/grpc-health.js';
import { answerGrpc, framed, startHttp2 } from '../support/http2.js';
import { startServer } from '../support/servers.js';

const check = ({ host, port }, more) =>
  checkGrpcHealth({ host, port, service: '', signal: AbortSignal.timeout(20_000), ...more });

t.test('a gRPC health probe gives the server’s verdict', async (t) => {
  let answer;
  const asked = [];
  const server = await startHttp2(t, async (stream, headers) => {
    asked.push([headers[':path'], await buffer(stream)]);
    answer(stream);
  });
  const says = (bytes) => (stream) => answerGrpc(stream, [Buffer.from(bytes)]);
  const fails = (status) => (stream) => answerGrpc(stream, [], status);
  for (const [given, reason] of [
    [says([8, 1]), undefined],
    [says([18, 2, 8, 2, 8, 1, 29, 0, 0, 0, 0]), undefined],
    [says([8, 2]), /says NOT_SERVING/],
    [says([]), /says UNKNOWN/],
    [says([8, 1, 18, 9]), /cannot be read/],
    [says([8]), /cannot be read/],
    [says(Buffer.alloc(5000)), /too long/],
    [fails(12), /no gRPC health service/],
    [fails(5), /does not know that name/],
    [fails(14), /failed with UNAVAILABLE/],
    [(stream) => stream.respond({ ':status': 404 }, { endStream: true }), /HTTP 404/],
  ]) {
    answer = given;
    t.match(await check(server), reason ? { serving: false, reason } : { serving: true });
  }
  t.same(asked[0], ['/grpc.health.v1.Health/Check', framed('')]);
  await check(server, { service: 'x'.repeat(200) });
  t.same(asked.at(-1)[1], framed(Buffer.from([10, 0xc8, 1, ...Buffer.from('x'.repeat(200))])));
});

t.test('a gRPC health probe says why it got no verdict', async (t) => {
  const stop = new AbortController();
  const silent = await startHttp2(t, () => stop.abort());
  t.same(await check(silent, { signal: stop.signal }), {
    serving: false,
    answered: false,
    reason: 'no answer in time',
  });
  const old = await startServer(t, () => {});
  t.match(await check(old), { answered: false, reason: /does not speak HTTP\/2/ });
  await old.close();
  t.match(await check(old), { answered: false, reason: 'ECONNREFUSED' });
});
