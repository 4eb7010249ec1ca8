import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { parse } from 'yaml';
import { Program } from '#harness/processes.js';

const fileAt = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const RULES = fileAt('prometheus/alerts.yml');
const { rules } = parse(readFileSync(RULES, 'utf8')).groups[0];

/** For each alert: the labels that it fires with, and series that are sound for 20 minutes, then bad for 20. */
const gateway = (status) => `waypost_gateway_requests_total{route="shop",status="${status}"}`;
const CASES = {
  WaypostServiceDown: [
    { service: 'stock' },
    {
      'waypost_registry_instances{service="stock",status="UP",instance="a"}': '2x19 0x20',
      'waypost_registry_instances{service="stock",status="UP",instance="lagging"}': '0x40',
    },
  ],
  WaypostServiceFailing: [
    { service: 'stock' },
    { 'waypost_registry_problems{service="stock",level="failing"}': '_x20 1x20' },
  ],
  WaypostInstanceFailing: [
    { service: 'stock' },
    { 'waypost_registry_problems{service="stock",level="degraded"}': '_x14 1x5 1x20' },
  ],
  WaypostGatewayErrors: [
    { route: 'shop' },
    { [gateway(200)]: '0+1000x40', [gateway(502)]: '0+20x19 400+200x20' },
  ],
  WaypostGatewayOverloaded: [
    { instance: 'a' },
    { 'waypost_gateway_shed_requests_total{instance="a"}': '0x15 9x3 9+50x20' },
  ],
  WaypostRegistryUnreachable: [
    { instance: 'a' },
    { 'waypost_client_registry_connected{instance="a"}': '1x17 0x22' },
  ],
  WaypostRegistryNotStoring: [
    { instance: 'a' },
    { 'waypost_registry_store_healthy{instance="a"}': '1x19 0x20' },
  ],
  WaypostEvictionPaused: [
    { instance: 'a' },
    { 'waypost_registry_self_preservation{instance="a"}': '0x19 1x20' },
  ],
};

t.test('promtool finds each alert quiet, then firing', async (t) => {
  const tests = rules.map(({ alert, labels, annotations }) => {
    const [own, series] = CASES[alert];
    const summary = annotations.summary.replace(/\{\{ \$labels\.(\w+) \}\}/, (_, name) => own[name]);
    const firing = { exp_labels: { ...own, ...labels }, exp_annotations: { summary } };
    return {
      interval: '1m',
      input_series: Object.entries(series).map(([series, values]) => ({ series, values })),
      alert_rule_test: [
        { eval_time: '19m', alertname: alert, exp_alerts: [] },
        { eval_time: '39m', alertname: alert, exp_alerts: [firing] },
      ],
    };
  });
  const file = join(t.testdir(), 'tests.json');
  writeFileSync(file, JSON.stringify({ rule_files: [RULES], tests }));
  const promtool = new Program('promtool', ['test', 'rules', file]);
  t.equal(await promtool.exited, 0, promtool.output);
});

t.test('each alert uses documented metrics, and is in the runbook', async (t) => {
  const [manual, runbook] = ['metrics', 'runbook'].map((page) =>
    readFileSync(fileAt(`docs/${page}.md`), 'utf8'),
  );
  for (const { alert, expr } of rules) {
    t.strictSame(
      expr.match(/waypost_\w+/g).filter((name) => !manual.includes(`\`${name}\``)),
      [],
      alert,
    );
    t.ok(runbook.includes(`\`${alert}\``), alert);
  }
});
