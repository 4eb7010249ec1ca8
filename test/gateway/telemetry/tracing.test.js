import t from 'tap';
import { until } from '#harness/until.js';
import { CHAIN_LINEAGE, lineage, startChain } from '../../support/chain.js';
import { example } from '../../support/docs.js';
import { gatewayFor } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';
import { startCollector } from '../../support/telemetry.js';

const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
const callerSpanId = '00f067aa0ba902b7';

async function start(t, options) {
  const gateway = await gatewayFor(t, {}, options);
  return { gateway, requestLines: () => gateway.logger.lines.filter(({ message }) => message === 'Request') };
}

async function idsInLogs({ gatewayLines, front, back }) {
  const access = await until(() => gatewayLines.find(({ message }) => message === 'Request'));
  const handled = [front, back].map(({ lines }) => lines.find(({ msg }) => msg === 'handled'));
  return [access, ...handled].map(({ requestId, traceId }) => ({ requestId, traceId }));
}

t.test('gateway, front and back make one trace, and log the same ids', async (t) => {
  const collector = await startCollector(t);
  const chain = await startChain(t, { tracing: { zipkin: collector.url } });
  const headers = { b3: `${traceId}-${callerSpanId}-1` };
  const response = await fetch(`${chain.gateway.url}/front/items/1?token=hunter2`, { headers });
  const atBack = await response.json();
  await until(() => collector.spans.length === 5);

  t.strictSame(lineage(collector.spans, callerSpanId), CHAIN_LINEAGE);
  t.strictSame([...new Set(collector.spans.map((span) => span.traceId))], [traceId]);
  t.equal(atBack.b3, undefined, 'the caller’s header does not linger beside the new ones');
  t.equal(atBack.traceparent, `00-${traceId}-${atBack['x-b3-spanid']}-01`);
  const requestId = response.headers.get('x-request-id');
  t.strictSame(await idsInLogs(chain), Array(3).fill({ requestId, traceId }));
  t.has(collector.spans.find(({ parentId }) => parentId === callerSpanId).tags, {
    'http.request.method': 'GET',
    'http.response.status_code': '200',
    'http.route': '/front/**',
    'url.path': '/front/items/1',
    'url.scheme': 'http',
    'waypost.request_id': requestId,
  });
  t.notMatch(JSON.stringify([collector.spans, chain.gatewayLines]), /hunter2/);
});

t.test('with tracing off, trace headers pass through unchanged', async (t) => {
  const chain = await startChain(t);
  const headers = {
    traceparent: `00-${traceId}-${callerSpanId}-01`,
    tracestate: 'vendor=1',
    'x-b3-parentspanid': 'not even hex',
    'x-request-id': 'mine',
  };
  t.has(await (await fetch(`${chain.gateway.url}/front/items/1`, { headers })).json(), headers);
  t.strictSame(await idsInLogs(chain), Array(3).fill({ requestId: 'mine', traceId }));
});

t.test('a retry gets a span of its own, and the access log tells of both attempts', async (t) => {
  const collector = await startCollector(t);
  let served = 0;
  const cutFirst = (request, response) => (served++ === 0 ? request.socket.destroy() : response.end());
  const servers = [await startServer(t, cutFirst), await startServer(t, cutFirst)].map(
    ({ address }) => address,
  );
  const tracing = { zipkin: collector.url };
  const { gateway, requestLines } = await start(t, {
    services: { orders: { servers } },
    tracing,
    accessLog: true,
  });
  await (await fetch(`${gateway.url}/orders/items/1`)).text();
  const [line] = await until(() => requestLines().length > 0 && requestLines());
  await gateway.close();

  const [first, second, request] = collector.spans;
  t.match(first, { kind: 'CLIENT', parentId: request.id, tags: { error: /./, 'error.type': /./ } });
  t.match(second, { kind: 'CLIENT', parentId: request.id, tags: { 'http.request.resend_count': '1' } });
  t.strictSame([second.tags.error, request.tags.error], [undefined, undefined]);
  t.has(line, { status: 200, route: 'orders', service: 'orders', attempts: 2, traceId: request.traceId });
  t.strictSame([line.instance, line.otherAttempts[0].instance].sort(), servers.sort());

  const { msg: _, ...documented } = JSON.parse(example('docs/observability.md', 'Access log'));
  const { level: _level, message: _message, ...logged } = JSON.parse(JSON.stringify(line));
  t.strictSame(Object.keys(logged), Object.keys(documented));
});

t.test('a filter’s own call stays in the trace, under the request’s span', async (t) => {
  const collector = await startCollector(t);
  const [orders, audit] = [await startEcho(t), await startEcho(t)];
  const run = (context) => context.send({ target: { kind: 'service', service: 'audit' } });
  const options = { tracing: { zipkin: collector.url }, filters: [{ name: 'audit', phase: 'pre', run }] };
  const gateway = await gatewayFor(t, { orders, audit }, options);
  await gateway.send('/orders/');
  await until(() => collector.spans.length === 2);
  const [attempt, request] = collector.spans;
  t.equal(audit.requests[0].headers.traceparent, `00-${request.traceId}-${request.id}-01`);
  t.equal(orders.requests[0].headers.traceparent, `00-${request.traceId}-${attempt.id}-01`);
});

t.test('the access log names the cause of a failure, and is off by default', async (t) => {
  const silent = await startServer(t, () => {});
  const services = { slow: { servers: [silent.address], timeout: 20 }, stuck: { servers: [silent.address] } };
  const { gateway, requestLines } = await start(t, { services, accessLog: true });
  await fetch(`${gateway.url}/nowhere`);
  await fetch(`${gateway.url}/slow/`);
  const caller = new AbortController();
  silent.server.on('request', ({ url }) => url === '/forever' && caller.abort());
  await t.rejects(fetch(`${gateway.url}/stuck/forever`, { signal: caller.signal }));
  await until(() => requestLines().length === 3);
  t.match(requestLines(), [
    { status: 404, route: '(none)', attempts: 0, cause: /route/ },
    { status: 504, service: 'slow', instance: silent.address, attempts: 1, cause: /timed out/ },
    { status: 0, service: 'stuck', instance: silent.address, attempts: 1, cause: 'The caller hung up.' },
  ]);

  const quiet = await start(t, {});
  await fetch(`${quiet.gateway.url}/nowhere`);
  await quiet.gateway.close();
  t.strictSame(quiet.requestLines(), []);
});

t.test('a collector that never answers costs no request', async (t) => {
  let batches = 0;
  const collector = await startServer(t, () => batches++);
  const echo = await startEcho(t);
  const { gateway } = await start(t, {
    services: { echo: { servers: [echo.address] } },
    tracing: { zipkin: collector.url },
  });
  const statuses = new Set();
  const call = async () => statuses.add((await fetch(`${gateway.url}/echo/`)).status);
  await until(async () => (await call()) && batches > 0);
  for (let more = 0; more < 10; more++) await call();
  t.strictSame([...statuses], [200]);
  await collector.close();
});
