import t from 'tap';
import { startRegistry } from 'waypost/registry';
import { EventParser } from '#core/event-parser.js';
import { renderMetrics } from '#core/telemetry/exposition.js';
import { counter, gauge } from '#core/telemetry/metrics.js';
import { MAX_READERS } from '#gateway/telemetry/hystrix-stream.js';
import { RecentEvents } from '#gateway/telemetry/recent-events.js';
import { gatherTraffic, WorkerMetrics } from '#gateway/telemetry/reports.js';
import { trafficView } from '#gateway/telemetry/traffic-view.js';
import { MAX_FOLLOWED_SERVICES, secondOf, TrafficWindow } from '#gateway/telemetry/traffic-window.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startServer } from '../../support/servers.js';
import { documentedMetrics, namesIn, samplesIn } from '../../support/telemetry.js';

/** `orders` gets three good calls, one over its route's limit; `broken` fails until its breaker opens. */
async function startAndCall(t, registry = { discover: false }) {
  const upstream = await startServer(t, ({ url }, response) =>
    response.writeHead(url === '/fail' ? 503 : 200).end(),
  );
  const gateway = await gatewayFor(
    t,
    { orders: upstream, broken: upstream },
    {
      registry,
      services: {
        orders: { timeout: '7s' },
        broken: { retry: { attempts: 0 }, breaker: { minCalls: 2, openFor: '1h', window: '1h' } },
      },
      routes: {
        shop: { path: '/shop/**', service: 'orders', rateLimit: { limit: 3, window: '1d' } },
        broken: { path: '/broken/**', fallback: { body: 'later' } },
      },
    },
  );
  const paths = [1, 2, 3, 4].map((n) => `/shop/from-a-caller-${n}`);
  for (const path of [...paths, '/from-a-caller', '/broken/fail', '/broken/fail', '/broken/fail']) {
    await (await fetch(gateway.url + path)).text();
  }
  return gateway;
}

t.test('counts by route and service, never by a caller’s path', async (t) => {
  const registry = await startRegistry({ port: 0, logger: memoryLogger() });
  t.teardown(() => registry.close());
  const gateway = await startAndCall(t, { url: registry.url });
  const text = await (await fetch(`${gateway.adminUrl}/metrics`)).text();
  t.has(Object.fromEntries(samplesIn(text)), {
    'waypost_gateway_requests_total{route="shop",service="orders",status="200"}': 3,
    'waypost_gateway_requests_total{route="(none)",service="",status="404"}': 1,
    'waypost_gateway_request_duration_seconds_count{route="shop",service="orders"}': 4,
    'waypost_gateway_refusals_total{route="shop",answer="429"}': 1,
    'waypost_gateway_refusals_total{route="broken",answer="fallback"}': 1,
    'waypost_client_calls_total{service="broken",outcome="failure"}': 2,
    'waypost_client_calls_total{service="broken",outcome="breaker-open"}': 1,
    'waypost_client_breakers{service="broken",state="open"}': 1,
    'waypost_client_breakers{service="orders",state="open"}': 0,
    waypost_client_registry_connected: 1,
  });
  t.notMatch(text, /from-a-caller/);
  t.strictSame(namesIn(text), documentedMetrics('Gateway', 'Client', 'Process'));
});

t.test('streams Hystrix commands to a bounded number of readers', async (t) => {
  const gateway = await startAndCall(t);
  const url = `${gateway.adminUrl}/hystrix.stream`;
  const response = await fetch(`${gateway.adminUrl}/actuator/hystrix.stream`);
  t.match(response.headers.get('content-type'), /^text\/event-stream/);
  const parser = new EventParser();
  const commands = new Map();
  for await (const chunk of response.body) {
    for (const { data } of parser.push(chunk)) commands.set(JSON.parse(data).name, JSON.parse(data));
    if (commands.size === 2) break;
  }
  t.hasStrict(commands.get('orders'), {
    type: 'HystrixCommand',
    isCircuitBreakerOpen: false,
    requestCount: 3,
    rollingCountSuccess: 3,
    propertyValue_executionTimeoutInMilliseconds: 7000,
  });
  t.hasStrict(commands.get('broken'), {
    isCircuitBreakerOpen: true,
    requestCount: 2,
    errorPercentage: 100,
    rollingCountShortCircuited: 1,
    rollingCountFallbackSuccess: 1,
  });
  t.hasProps(commands.get('orders').latencyExecute, ['0', '25', '50', '75', '90', '95', '99', '99.5', '100']);

  const readers = [];
  const admitted = async () => {
    const reader = await fetch(url);
    return reader.ok && readers.push(reader);
  };
  while (readers.length < MAX_READERS) await until(admitted);
  t.equal((await fetch(url)).status, 503);
  await gateway.close();
  await t.rejects(readers[0].text(), 'open streams do not hold up a stop');
});

t.test('a counter never falls when workers die or stay silent', async (t) => {
  let workers = [];
  const metrics = [counter('requests_total', 'Requests.', 10), gauge('in_flight', 'Now.', 1)];
  const sum = new WorkerMetrics(async () =>
    workers.map((worker) => ({ worker, value: { topic: 'metrics', metrics } })),
  );
  const scrape = async (...answering) => {
    workers = answering;
    return [...samplesIn(renderMetrics(await sum.collect())).values()];
  };
  t.strictSame(await scrape(1, 2), [20, 2]);
  t.strictSame(await scrape(1), [20, 1]);
  t.strictSame(await scrape(1, 2), [20, 2], 'one that was only slow is not counted twice');
  for (let replacement = 3; replacement < 50; replacement++) await scrape(1, replacement);
  t.strictSame(await scrape(1, 50), [500, 2]);
});

t.test('the page’s figures add up over workers, second by second', async (t) => {
  const clock = new ManualClock();
  const windows = [new TrafficWindow(clock), new TrafficWindow(clock)];
  const stats = (breaker) => [
    {
      service: 'orders',
      breaker,
      inFlight: 1,
      instances: [{ instance: { id: 'a', zone: null }, attempts: 5, ejected: false }],
    },
  ];
  const view = async () => {
    const reports = [windows[0].report(stats('closed')), windows[1].report(stats('open'))];
    const answers = reports.map((services, worker) => ({
      worker,
      value: { topic: 'traffic', services, refusals: [], events: [], connected: true },
    }));
    return trafficView(await gatherTraffic(async () => answers), secondOf(clock), '');
  };
  for (let ms = 1; ms <= 100; ms++) windows[ms % 2].record('orders', 'success', ms);
  for (let refused = 0; refused < 100; refused++) windows[1].record('orders', 'breaker-open', 0);
  clock.advance(2000);

  const [orders] = (await view()).services;
  t.has(orders, { breaker: 'open', inFlight: 2, instances: [{ attempts: 10 }] });
  t.has(orders.recent, { callsPerSecond: 20, errorsPerSecond: 10 });
  t.strictSame(
    orders.history.slice(-3).map((second) => second.callsPerSecond),
    [0, 200, 0],
  );
  t.ok(Math.abs(orders.recent.p50Ms / 50 - 1) < 0.05, 'refusals do not make it look fast');
  t.ok(Math.abs(orders.recent.p99Ms / 99 - 1) < 0.05);
  t.strictSame(orders.answers, [{ what: 'breaker-open', count: 100 }]);
  clock.advance(598_000);
  const { history } = (await view()).services[0];
  t.has(
    history[0],
    { second: secondOf(clock) - 600, callsPerSecond: 200 / 15 },
    'older calls are kept in steps',
  );
  t.equal(history.length, 36 + 60);
  clock.advance(301_000);
  t.strictSame(windows[0].report([]), [], '15 minutes later, nothing is kept');
});

t.test('follows a bounded number of services, and gives idle ones’ places away', async (t) => {
  const clock = new ManualClock();
  const window = new TrafficWindow(clock);
  for (let index = 0; index <= MAX_FOLLOWED_SERVICES; index++) window.record(`s${index}`, 'success', 1);
  t.equal(window.report([]).length, MAX_FOLLOWED_SERVICES);
  clock.advance(61_000);
  window.record('late', 'success', 1);
  const followed = window.report([]).map(({ service }) => service);
  t.strictSame([followed.length, followed.at(-1)], [MAX_FOLLOWED_SERVICES, 'late']);
});

t.test('the page counts any 5xx as an error, and tells of refusals, breakers and reloads', async (t) => {
  let answered = 0;
  const broken = await startServer(t, (_request, response) =>
    response.writeHead(++answered === 1 ? 500 : 503).end(),
  );
  const services = {
    broken: { failureStatuses: [503], breaker: { minCalls: 1, errorPercent: 1, openFor: '1h' } },
  };
  const gateway = await gatewayFor(t, { broken }, { services });
  for (const path of ['/broken/', '/broken/', '/nowhere']) await gateway.send(path);
  const state = async () => (await fetch(`${gateway.adminUrl}/dashboard/traffic`)).json();
  await until(async () => (await state()).recent.callsPerSecond === 0.2);
  t.match(await state(), {
    recent: { errorsPerSecond: 0.2 },
    services: [
      {
        answers: [
          { what: '500', count: 1 },
          { what: '503', count: 1 },
        ],
        instances: [{ failures: answered }],
      },
    ],
    refusals: [{ route: '(none)', answers: [{ what: '404', count: 1 }] }],
    events: [{ subject: 'The breaker of broken', message: 'opened' }],
  });
});

t.test('a reload, taken or refused, is an event as well as a line in the log', async (t) => {
  const events = new RecentEvents(new ManualClock());
  const log = memoryLogger();
  const logger = events.overhear(log);
  logger.info({ changed: ['gateway.routes'] }, 'Settings reloaded');
  logger.error('Keeping the current settings.');
  t.match(events.list(), [{ level: 'bad' }, { message: 'Settings reloaded: gateway.routes' }]);
  t.equal(log.lines.length, 2);
});
