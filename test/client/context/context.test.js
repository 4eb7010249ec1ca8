import express from 'express';
import t from 'tap';
import { createClient, currentRequest, requestContext, runInRequest, TimeoutError } from 'waypost/client';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { open, read, send } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';
import { startCollector } from '../../support/telemetry.js';

const DEADLINE = 'x-waypost-timeout-ms';
const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
const traceparent = `00-${traceId}-00f067aa0ba902b7-01`;

/** `carried()` makes a call, and gives the headers that it went out with. */
async function startCalling(t) {
  const services = { echo: { servers: [(await startEcho(t)).address], timeout: '1h' } };
  const client = createClient({ logger: memoryLogger(), registry: { discover: false }, services });
  t.teardown(client.close);
  return { client, carried: async () => (await (await client.fetch('http://echo/')).json()).headers };
}

t.test('calls carry the id, the trace, chosen headers and what is left of the deadline', async (t) => {
  const { carried } = await startCalling(t);
  const clock = new ManualClock();
  let afterwards;
  const app = express().use(requestContext({ clock, forwardHeaders: ['X-Tenant'] }));
  app.get('/', async (_request, response) => {
    clock.advance(20_000);
    response.json({ ...(await carried()), current: currentRequest() });
    afterwards = carried();
  });
  const headers = { 'x-request-id': 'r1', traceparent, 'x-tenant': 'a', cookie: 'c', [DEADLINE]: '50000' };
  const answer = await send((await startServer(t, app)).url, '/', { headers });
  t.has(answer.json, {
    'x-request-id': 'r1',
    traceparent,
    'x-tenant': 'a',
    current: { requestId: 'r1', traceId },
  });
  t.equal(answer.json.cookie, undefined);
  t.equal(Math.ceil(answer.json[DEADLINE] / 10_000), 3);
  t.equal(answer.headers['x-request-id'], 'r1');
  t.ok((await afterwards)[DEADLINE] > 50_000, 'work after the answer is not bound');
  t.equal(currentRequest(), undefined);
});

t.test('the context lasts through a body’s events, and a second middleware keeps it', async (t) => {
  const { carried } = await startCalling(t);
  let isReading = false;
  const inner = express().use(requestContext());
  inner.post('/', (request, response) => {
    isReading = true;
    request
      .resume()
      .on('end', async () => response.json([request.firstId, (await carried())['x-request-id']]));
  });
  const app = express().use(requestContext(), (request, _response, next) => {
    request.firstId = currentRequest().requestId;
    next();
  });
  const sending = open((await startServer(t, app.use(inner))).url, '/', { method: 'POST' });
  sending.write('first');
  await until(() => isReading);
  const { json, headers } = await read(
    await new Promise((resolve) => sending.end('last').on('response', resolve)),
  );
  t.strictSame(json, Array(2).fill(headers['x-request-id']));
});

t.test('a failed call that a handler lets through is not blamed on its caller', async (t) => {
  const { client } = await startCalling(t);
  const app = express().set('env', 'test').use(requestContext());
  app.get(['/through', '/handled'], () => client.fetch('http://absent/'));
  app.get('/own', () => Promise.reject(Object.assign(new Error('mine'), { status: 404 })));
  app.use('/handled', (error, _request, response, _next) => response.status(410).json(error.status));
  const { url } = await startServer(t, app);
  t.match(await send(url, '/through'), { status: 502, text: /No service named/ });
  t.match(await send(url, '/handled'), { status: 410, text: '404' });
  for (const path of ['/own', '/no-route']) t.equal((await send(url, path)).status, 404);
});

t.test('with a collector, the first request already has spans', async (t) => {
  const [{ carried }, collector] = await Promise.all([startCalling(t), startCollector(t)]);
  const app = express().get('/before', (_request, response) => response.end());
  const { url } = await startServer(t, app);
  const context = requestContext({ tracing: { zipkin: collector.url, serviceName: 'shop' } });
  app.use(context).get('/items/:id', async (_request, response) => response.json(await carried()));
  const { json } = await send(url, '/items/1', { headers: { traceparent } });
  await context.close();
  const [server, client] = ['SERVER', 'CLIENT'].map((kind) =>
    collector.spans.find((span) => span.kind === kind),
  );
  t.match(server, { traceId, name: /\/items\/:id/, localEndpoint: { serviceName: 'shop' } });
  t.has(client, { parentId: server.id, id: json['x-b3-spanid'] });
});

t.test('runInRequest takes headers in any usual form', async (t) => {
  const { carried } = await startCalling(t);
  const plain = { 'X-Request-Id': 'r1', traceparent, [DEADLINE]: 5000 };
  const buffers = Object.entries(plain).map(([name, value]) => [name, Buffer.from(String(value))]);
  for (const headers of [plain, new Headers(plain), new Map(buffers), Object.fromEntries(buffers)]) {
    const sent = await runInRequest(headers, carried);
    t.has(sent, { 'x-request-id': 'r1', traceparent });
    t.ok(sent[DEADLINE] <= 5000);
  }
  const options = { requestIdHeader: 'x-id', forwardHeaders: ['x-tenant', 'x-note'] };
  const sent = await runInRequest(
    { 'x-id': 'has space', 'x-tenant': 'a', 'x-note': 'a\nb' },
    carried,
    options,
  );
  t.match([sent['x-id'], sent['x-tenant'], 'x-note' in sent], [/^[\da-f-]{36}$/, 'a', false]);
  t.equal(
    runInRequest({}, () => 7),
    7,
  );
});

t.test('runInRequest’s deadline binds until its function has settled', async (t) => {
  const { carried } = await startCalling(t);
  let goOn;
  let background;
  const handled = runInRequest({ [DEADLINE]: '0' }, () => {
    background = new Promise((resolve) => {
      goOn = resolve;
    }).then(carried);
    return carried();
  });
  await t.rejects(handled, TimeoutError);
  goOn();
  await t.resolves(background);
});

t.test('mistakes are named', async (t) => {
  t.throws(() => runInRequest({ headers: {} }, () => 1), /such as request.headers/);
  t.throws(() => runInRequest({}), /expected a function/);
  t.throws(() => requestContext({ headers: {} }), /app.use\(requestContext\(\)\)/);
  t.throws(() => requestContext({ forwardHeader: [] }), /did you mean forwardHeaders/);
});
