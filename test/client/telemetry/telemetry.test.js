import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { context, propagation, ROOT_CONTEXT, SpanKind, trace } from '@opentelemetry/api';
import t from 'tap';
import { createClient } from 'waypost/client';
import { startAnswering } from '../../support/calls.js';
import { startChain } from '../../support/chain.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';
import { samplesIn } from '../../support/telemetry.js';

function clientOf(t, orders) {
  const client = createClient({
    registry: { discover: false },
    services: { orders },
    logger: memoryLogger(),
  });
  t.teardown(() => client.close());
  return client;
}

// This comes first, because the tests after it load what it looks for.
t.test('with tracing off, no SDK loads', async (t) => {
  const { gateway } = await startChain(t);
  t.equal((await fetch(`${gateway.url}/front/items/1`)).status, 200);
  const files = Object.keys(createRequire(import.meta.url).cache);
  const packages = new Set(files.flatMap((file) => /@opentelemetry\/[\w-]+/.exec(file) ?? []));
  t.strictSame([...packages], ['@opentelemetry/api']);
});

t.test('counts retries and ejections', async (t) => {
  const good = await startEcho(t);
  const bad = await startServer(t, (request) => request.socket.destroy());
  const servers = [good.address, bad.address];
  const client = clientOf(t, {
    servers,
    rule: 'round-robin',
    ejection: { failures: 1, duration: '1h', maxDuration: '1h' },
  });
  for (let call = 0; call < 4; call++) await (await client.fetch('http://orders/')).text();
  await t.rejects(client.fetch('http://from-a-caller/'));
  const text = await client.metrics();
  t.has(Object.fromEntries(samplesIn(text)), {
    'waypost_client_calls_total{service="orders",outcome="success"}': 4,
    'waypost_client_retries_total{service="orders"}': 1,
    'waypost_client_ejections_total{service="orders"}': 1,
    'waypost_client_ejected_instances{service="orders"}': 1,
    [`waypost_client_instance_out{service="orders",instance_id="${bad.address}",reason="failures"}`]: 1,
    [`waypost_client_instance_setbacks_total{service="orders",instance_id="${bad.address}",reason="failures"}`]: 1,
    'waypost_client_calls_in_flight{service="orders"}': 0,
  });
  t.notMatch(text, /from-a-caller/);
  t.notMatch(text, /registry_connected/, 'no registry is not a lost registry');
});

t.test('joins an application’s own SDK', async (t) => {
  const { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } = await import(
    '@opentelemetry/sdk-trace-base'
  );
  const exporter = new InMemorySpanExporter();
  const storage = new AsyncLocalStorage();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  context.setGlobalContextManager({
    active: () => storage.getStore() ?? ROOT_CONTEXT,
    with: (active, task, self, ...args) => storage.run(active, () => task.apply(self, args)),
  });
  propagation.setGlobalPropagator({
    fields: () => ['x-own-span'],
    inject: (active, headers, setter) =>
      setter.set(headers, 'x-own-span', trace.getSpanContext(active).spanId),
  });
  const echo = await startEcho(t);
  const client = clientOf(t, { servers: [echo.address] });
  const callInSpan = (caller = client) =>
    trace.getTracer('app').startActiveSpan('job', async (job) => {
      const { headers } = await (await caller.fetch('http://orders/items?key=secret')).json();
      return { job: job.spanContext(), headers };
    });

  const { job, headers } = await callInSpan();
  const [attempt] = exporter.getFinishedSpans();
  t.has(attempt, { name: 'GET orders', kind: SpanKind.CLIENT, parentSpanContext: job });
  t.hasStrict(attempt.attributes, {
    'url.full': `${echo.url}/items`,
    'server.port': echo.port,
    'http.response.status_code': 200,
  });
  t.equal(headers['x-own-span'], attempt.spanContext().spanId, 'with the application’s propagator');

  const listenOnly = () => {};
  subscribe('undici:request:create', listenOnly);
  t.teardown(() => unsubscribe('undici:request:create', listenOnly));
  const beside = await callInSpan();
  t.equal(
    beside.headers['x-own-span'],
    exporter.getFinishedSpans()[1]?.spanContext().spanId,
    'beside a subscriber that is no tracer',
  );

  // As OpenTelemetry's instrumentation does, it takes the span from the context in which undici is called.
  const instrument = ({ request }) =>
    request.addHeader('x-own-span', trace.getActiveSpan()?.spanContext().spanId ?? 'none');
  subscribe('undici:request:create', instrument);
  t.teardown(() => unsubscribe('undici:request:create', instrument));
  const instrumented = await callInSpan();
  t.equal(
    instrumented.headers['x-own-span'],
    instrumented.job.spanId,
    'and leaves an instrumented undici to it',
  );
  t.equal(exporter.getFinishedSpans().length, 2);

  const busy = await startAnswering(t, 503);
  for (const settings of [
    { bulkhead: { maxConcurrent: 1 } },
    { connections: { max: 1 } },
    { retry: { budget: 100, backoff: 0 } },
  ]) {
    const servers = settings.retry ? [busy.address, echo.address] : [echo.address];
    const crowded = clientOf(t, { servers, ...settings });
    const calls = await Promise.all(Array.from({ length: 8 }, () => callInSpan(crowded)));
    t.same(
      calls.map(({ headers }) => headers['x-own-span']),
      calls.map(({ job }) => job.spanId),
      `each attempt is in its own caller’s context: ${Object.keys(settings)}`,
    );
  }
});
