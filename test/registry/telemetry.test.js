import t from 'tap';
import { startRegistry } from 'waypost/registry';
import { ManualClock } from '../support/clock.js';
import { memoryLogger } from '../support/log.js';
import { documentedMetrics, namesIn, samplesIn } from '../support/telemetry.js';

async function start(t, settings = {}) {
  const clock = new ManualClock();
  const registry = await startRegistry({ port: 0, logger: memoryLogger(), clock, ...settings });
  t.teardown(() => registry.close());
  const send = (method, path, body, token) => {
    const headers = {
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    return fetch(registry.url + path, { method, headers, body: JSON.stringify(body) });
  };
  const add = (service, instance) =>
    send('POST', `/v1/services/${service}/instances`, { host: '127.0.0.1', port: 3001, ...instance });
  return { clock, send, add };
}

t.test('counts leases, changes and requests, by route pattern', async (t) => {
  const { clock, send, add } = await start(t, { selfPreservation: { enabled: false } });
  await add('orders', { id: 'a', lease: '1h' });
  await add('orders', { id: 'b', lease: '1s' });
  await add('billing', { id: 'c', lease: '1h', status: 'DOWN' });
  await send('POST', '/v1/services/orders/instances/a/renew', {});
  await send('POST', '/v1/services/from-a-caller/instances/a/renew', {});
  await send('GET', '/eureka/apps/from-a-caller');
  await send('GET', '/from-a-caller');
  clock.advance(5000);

  const text = await (await send('GET', '/metrics')).text();
  const renew = 'route="/v1/services/:service/instances/:id/renew",method="POST"';
  t.has(Object.fromEntries(samplesIn(text)), {
    'waypost_registry_instances{service="orders",status="UP"}': 1,
    'waypost_registry_instances{service="billing",status="UP"}': 0,
    'waypost_registry_instances{service="billing",status="DOWN"}': 1,
    'waypost_registry_changes_total{kind="registered"}': 3,
    'waypost_registry_changes_total{kind="evicted"}': 1,
    waypost_registry_renewals_total: 1,
    waypost_registry_ready: 1,
    [`waypost_registry_requests_total{${renew},status="204"}`]: 1,
    [`waypost_registry_requests_total{${renew},status="404"}`]: 1,
    [`waypost_registry_request_duration_seconds_count{${renew}}`]: 2,
  });
  t.match(text, /requests_total\{route="\/eureka\/apps\/[:*]/, 'the Eureka API is measured too');
  t.notMatch(text, /from-a-caller/);
  t.strictSame(namesIn(text), documentedMetrics('Registry', 'Process'));
});

t.test('lists instances as Prometheus targets, steered by their metadata', async (t) => {
  const { send, add } = await start(t);
  const metadata = { 'prometheus.port': 'none', 'management.port': '9001', 'prometheus.path': '/stats' };
  await add('orders', { id: 'a', host: '::1', zone: 'east', secure: true, status: 'DOWN', metadata });
  await add('orders', { id: 'b', metadata: { 'prometheus.scrape': 'false' } });
  await add('billing', { id: 'c' });

  t.strictSame(await (await send('GET', '/v1/prometheus/targets?services=ORDERS,absent')).json(), [
    {
      targets: ['[::1]:9001'],
      labels: {
        __meta_waypost_service: 'orders',
        __meta_waypost_instance: 'a',
        __meta_waypost_status: 'DOWN',
        __meta_waypost_zone: 'east',
        __meta_waypost_metadata_prometheus_port: 'none',
        __meta_waypost_metadata_management_port: '9001',
        __meta_waypost_metadata_prometheus_path: '/stats',
        __scheme__: 'https',
        __metrics_path__: '/stats',
      },
    },
  ]);
  const all = await (await send('GET', '/v1/prometheus/targets')).json();
  t.strictSame(
    all.flatMap(({ targets }) => targets),
    ['[::1]:9001', '127.0.0.1:3001'],
  );
});

t.test('tells the page of lease ages and recent events', async (t) => {
  const { clock, send, add } = await start(t);
  await add('orders', { id: 'a/1', lease: '30s' });
  clock.advance(4000);
  await send('PUT', '/v1/services/orders/instances/a%2F1/status', { status: 'OUT_OF_SERVICE' });

  const state = await (await send('POST', '/dashboard/state', ['orders/a/1', 'orders/gone'])).json();
  t.strictSame(state.leases, [
    {
      ageMs: 4000,
      durationMs: 30_000,
      renewalIntervalMs: 10_000,
      override: 'OUT_OF_SERVICE',
      statusAgeMs: 0,
      reason: 'an override by 127.0.0.1',
      check: null,
      declared: false,
    },
    null,
  ]);
  t.has(state.events, [
    { message: 'was overridden to OUT_OF_SERVICE', at: state.status.now },
    { message: 'registered', at: state.status.now - 4000 },
  ]);
  for (const body of [{}, [1], Array(1001).fill('a/b')]) {
    t.equal((await send('POST', '/dashboard/state', body)).status, 400);
  }
});

t.test('the page’s files are open, and its data is not', async (t) => {
  const accounts = {
    viewer: { token: 'viewer-token-0123', read: true },
    root: { token: 'admin-token-01234', admin: true },
  };
  const { send } = await start(t, { access: { accounts, anonymousRead: false } });
  const page = await send('GET', '/');
  t.equal(page.status, 200);
  t.match(
    page.headers.get('content-security-policy'),
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  );
  for (const [, path] of (await page.text()).matchAll(/(?:src|href)="([^"]+)"/g)) {
    t.equal((await send('GET', `/${path}`)).status, 200, path);
  }
  t.equal((await send('GET', '/dashboard/assets/..%2Fregistry%2Fserver.js')).status, 404);

  t.equal((await send('GET', '/metrics')).status, 401);
  t.equal((await send('GET', '/v1/prometheus/targets')).status, 401);
  t.equal((await send('POST', '/dashboard/state', [])).status, 401);
  const mayAdminister = async ({ token }) =>
    (await (await send('POST', '/dashboard/state', [], token)).json()).mayAdminister;
  t.equal(await mayAdminister(accounts.viewer), false);
  t.equal(await mayAdminister(accounts.root), true);
});
