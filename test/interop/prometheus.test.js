import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { startChain } from '../support/chain.js';
import { adapted, example } from '../support/docs.js';

const { registry, gateway, front } = await startChain(t);
for (let call = 0; call < 3; call++) await (await fetch(`${gateway.url}/front/items/${call}`)).text();
await fetch(`${gateway.url}/nowhere`);

t.test('promtool finds nothing wrong', async (t) => {
  for (const [part, url] of Object.entries({
    registry: registry.url,
    gateway: gateway.adminUrl,
    client: front.url,
  })) {
    const text = await (await fetch(`${url}/metrics`)).text();
    t.match(text, new RegExp(`^waypost_${part}_\\w+_bucket`, 'm'));
    const promtool = new Program('promtool', ['check', 'metrics']);
    promtool.child.stdin.end(text);
    t.strictSame([await promtool.exited, promtool.output], [0, ''], part);
  }
});

t.test(
  'Prometheus scrapes all three parts with the documented configuration',
  { timeout: 90_000 },
  async (t) => {
    const folder = t.testdir();
    const jobs = adapted(example('docs/observability.md', 'Prometheus service discovery'), {
      '127.0.0.1:8761': new URL(registry.url).host,
      '127.0.0.1:9080': new URL(gateway.adminUrl).host,
    });
    writeFileSync(join(folder, 'prometheus.yml'), `global: { scrape_interval: 1s }\n${jobs}`);
    const address = `127.0.0.1:${await freePort()}`;
    const flags = [
      '--config.file=prometheus.yml',
      '--storage.tsdb.path=data',
      `--web.listen-address=${address}`,
    ];
    const prometheus = new Program('prometheus', flags, { cwd: folder });
    const query = async (expression) => {
      const response = await fetch(
        `http://${address}/api/v1/query?${new URLSearchParams({ query: expression })}`,
      );
      return (await response.json()).data.result
        .map(({ metric, value }) => [metric.job, Number(value[1])])
        .sort();
    };
    try {
      await until(async () => (await query('up == 1')).length === 4, { timeoutMs: 60_000, intervalMs: 200 });
      t.strictSame(await query('sum by (job) (up)'), [
        ['back', 1],
        ['front', 1],
        ['waypost', 2],
      ]);
      t.strictSame(await query('sum by (job) (waypost_registry_instances{status="UP"})'), [['waypost', 2]]);
      t.strictSame(await query('waypost_gateway_requests_total{route="front",status="200"}'), [
        ['waypost', 3],
      ]);
      t.strictSame(await query('waypost_client_calls_total{service="back",outcome="success"}'), [
        ['front', 3],
      ]);
      const [[, median]] = await query(
        'histogram_quantile(0.5, waypost_gateway_request_duration_seconds_bucket{route="front"})',
      );
      t.ok(median > 0, 'it can read the histogram');
    } finally {
      await prometheus.stop('SIGKILL');
    }
  },
);
