import t from 'tap';
import { tracingSchema } from '#core/settings/schema/telemetry.js';
import { combineMetrics, renderMetrics } from '#core/telemetry/exposition.js';
import { gauge } from '#core/telemetry/metrics.js';
import { readTrace, traceHeaders } from '#core/telemetry/propagation.js';
import { MAX_LABEL_SETS, RequestMetrics } from '#core/telemetry/request-metrics.js';
import { startTracing } from '#core/telemetry/tracing.js';
import { until } from '#harness/until.js';
import { memoryLogger } from '../support/log.js';
import { samplesIn, startCollector } from '../support/telemetry.js';

const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
const spanId = '00f067aa0ba902b7';
const parent = { traceId, spanId };
const b3Multi = { 'x-b3-traceid': traceId, 'x-b3-spanid': spanId };
const other = 'a'.repeat(32);

t.test('reads W3C and both forms of B3', async (t) => {
  const cases = [
    [
      { traceparent: `00-${traceId}-${spanId}-01`, tracestate: 'a=1' },
      { parent, sampled: true, traceState: 'a=1' },
    ],
    [{ traceparent: `00-${traceId}-${spanId}-02` }, { parent, sampled: false, random: true }],
    [{ traceparent: `01-${traceId}-${spanId}-03-later-fields` }, { parent, sampled: true, random: true }],
    [{ b3: `${traceId}-${spanId}-d-${spanId}` }, { parent, sampled: true, debug: true }],
    [{ b3: `${traceId}-${spanId}` }, { parent }],
    [{ b3: '0' }, { sampled: false }],
    [
      { ...b3Multi, 'x-b3-sampled': 'false' },
      { parent, sampled: false },
    ],
    [
      { ...b3Multi, 'x-b3-flags': '1' },
      { parent, sampled: true, debug: true },
    ],
    [
      { traceparent: `00-${traceId}-${spanId}-01`, b3: `${other}-${spanId}-0` },
      { parent, sampled: true },
    ],
    [{ traceparent: 'broken', ...b3Multi }, { parent }],
  ];
  for (const [headers, expected] of cases) {
    t.strictSame(JSON.parse(JSON.stringify(readTrace(headers))), expected, JSON.stringify(headers));
  }
});

t.test('takes a malformed header for none', async (t) => {
  const malformed = [
    { traceparent: `ff-${traceId}-${spanId}-01` },
    { traceparent: `00-${traceId}-${spanId}-01-more` },
    { traceparent: `00-${'0'.repeat(32)}-${spanId}-01` },
    { traceparent: `00-${traceId}-${'0'.repeat(16)}-01` },
    { traceparent: `00-${traceId.toUpperCase()}-${spanId}-01` },
    { traceparent: `00-${traceId}-${spanId}-01, 00-${other}-${spanId}-01` },
    { b3: `${traceId.slice(1)}-${spanId}-1` },
    { 'x-b3-traceid': traceId },
  ];
  for (const headers of malformed) t.equal(readTrace(headers).parent, undefined, JSON.stringify(headers));
});

t.test('a 64-bit B3 trace id leaves as it came', async (t) => {
  const short = traceId.slice(16);
  const { parent: ids } = readTrace({ b3: `${short}-${spanId}` });
  t.strictSame(traceHeaders({ ...ids, sampled: true }, ['w3c', 'b3', 'b3-multi']), {
    traceparent: `00-${'0'.repeat(16)}${short}-${spanId}-01`,
    b3: `${short}-${spanId}-1`,
    'x-b3-traceid': short,
    'x-b3-spanid': spanId,
    'x-b3-sampled': '1',
  });
});

t.test('later spans repeat the random and debug flags, and name their parent in B3', async (t) => {
  const collector = await startCollector(t);
  const settings = tracingSchema.parse({ zipkin: collector.url, propagate: ['w3c', 'b3', 'b3-multi'] });
  const tracing = await startTracing(settings, 'orders', memoryLogger());
  const hop = (headers) => {
    const server = tracing.startServerSpan('GET', {}, readTrace(headers));
    const sent = tracing.headersFor(tracing.startClientSpan('GET', {}, server));
    t.equal(sent['x-b3-parentspanid'], server.spanContext().spanId);
    return sent;
  };
  for (const flags of ['00', '01', '02', '03']) {
    t.equal(hop(hop({ traceparent: `00-${traceId}-${spanId}-${flags}` })).traceparent.slice(-2), flags);
  }
  for (const debug of [{ ...b3Multi, 'x-b3-flags': '1' }, { b3: `${traceId}-${spanId}-d` }, { b3: 'd' }]) {
    const sent = hop(hop(debug));
    t.strictSame([sent['x-b3-flags'], sent['x-b3-sampled'], sent.b3.at(-1)], ['1', undefined, 'd']);
  }
  t.equal(hop(b3Multi)['x-b3-flags'], undefined);
  await tracing.close();
});

t.test('keeps a caller’s sampling decision, and otherwise samples at the rate', async (t) => {
  const collector = await startCollector(t);
  const sampledAt = async (sampleRate, incoming, tries = 1) => {
    const settings = tracingSchema.parse({ zipkin: collector.url, sampleRate });
    const tracing = await startTracing(settings, 'test', memoryLogger());
    t.teardown(() => tracing.close());
    const attempt = () =>
      tracing.startClientSpan('call', {}, tracing.startServerSpan('request', {}, incoming));
    return Array.from({ length: tries }, attempt).filter((span) => span.isRecording()).length;
  };
  t.equal(await sampledAt(0, { parent, sampled: true }), 1);
  t.equal(await sampledAt(1, { parent, sampled: false }), 0);
  t.equal(await sampledAt(1, { sampled: false }), 0, 'a decision without ids');
  t.equal(await sampledAt(1, { parent }), 1, 'ids without a decision');
  t.equal(await sampledAt(0, { parent }), 0);
  const quarter = await sampledAt(0.25, {}, 2000);
  t.ok(quarter > 350 && quarter < 650, `${quarter} of 2000 is within seven standard deviations of a quarter`);
});

t.test('exports over OTLP, with the configured headers', async (t) => {
  const collector = await startCollector(t);
  const settings = tracingSchema.parse({
    otlp: collector.url,
    headers: { 'X-Api-Key': 'k' },
    serviceName: 'edge',
  });
  const tracing = await startTracing(settings, 'unused', memoryLogger());
  const span = tracing.startServerSpan('GET', {}, { parent, sampled: true, traceState: 'a=1' });
  t.equal(tracing.headersFor(span).tracestate, 'a=1');
  span.end();
  await tracing.close();
  const [{ url, headers, body }] = collector.posts;
  t.equal(url, '/v1/traces');
  t.equal(headers['x-api-key'], 'k');
  const [{ resource, scopeSpans }] = body.resourceSpans;
  t.strictSame(resource.attributes, [{ key: 'service.name', value: { stringValue: 'edge' } }]);
  t.match(scopeSpans[0].spans, [{ traceId, parentSpanId: spanId, name: 'GET' }]);
});

t.test('warns once of a dead collector, without its password', async (t) => {
  const collector = await startCollector(t);
  await collector.close();
  const logger = memoryLogger();
  const settings = tracingSchema.parse({ zipkin: `http://user:hunter2@${collector.address}` });
  const tracing = await startTracing(settings, 'test', logger);
  for (let span = 0; span < 2000; span++) tracing.startServerSpan('GET', {}, {}).end();
  await until(() => logger.lines.length > 0);
  await tracing.close();
  t.match(logger.lines, [{ level: 'warn', cause: /ECONNREFUSED/ }]);
  t.equal(logger.lines.length, 1);
  t.notMatch(logger.text, /hunter2/);
});

const names = {
  count: { name: 'calls_total', help: 'Calls.' },
  duration: { name: 'call_seconds', help: 'Time.' },
  labels: ['service'],
  resultLabel: 'status',
};

t.test('histogram buckets include their bound, and add up across processes', async (t) => {
  const [first, second] = [new RequestMetrics(names), new RequestMetrics(names)];
  first.record(200, 5, 'a');
  first.record(200, 5.5, 'a');
  second.record(200, 60_000, 'a');
  const reports = [
    [...first.collect(), gauge('age_seconds', 'Age.', 2, 'max')],
    [...second.collect(), gauge('age_seconds', 'Age.', 7, 'max')],
  ];
  t.has(Object.fromEntries(samplesIn(renderMetrics(combineMetrics(reports.flat())))), {
    'calls_total{service="a",status="200"}': 3,
    'call_seconds_bucket{service="a",le="0.0025"}': 0,
    'call_seconds_bucket{service="a",le="0.005"}': 1,
    'call_seconds_bucket{service="a",le="30"}': 2,
    'call_seconds_bucket{service="a",le="+Inf"}': 3,
    'call_seconds_sum{service="a"}': 60.0105,
    'call_seconds_count{service="a"}': 3,
    age_seconds: 7,
  });
});

t.test('label values stay text, and their number is bounded', async (t) => {
  const metrics = new RequestMetrics({ ...names, duration: undefined });
  metrics.record(200, 1, 'a"} 1\n\\');
  t.match(renderMetrics(metrics.collect()), 'calls_total{service="a\\"} 1\\n\\\\",status="200"} 1\n');
  for (let index = 0; index < MAX_LABEL_SETS + 9; index++) metrics.record(200, 1, `service-${index}`);
  const [{ samples }] = metrics.collect();
  t.equal(samples.length, MAX_LABEL_SETS + 1);
  t.strictSame(samples.at(-1), { labels: { service: '(other)', status: '200' }, value: 10 });
});
