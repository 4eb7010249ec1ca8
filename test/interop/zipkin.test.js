import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { CHAIN_LINEAGE, lineage, startChain } from '../support/chain.js';

const JAR = fileURLToPath(new URL('../../.cache/zipkin/zipkin-server-slim.jar', import.meta.url));

async function startZipkin(t) {
  if (!existsSync(JAR)) throw new Error('Run .ci/zipkin first: it fetches the Zipkin server.');
  const port = await freePort();
  const listener = [
    `--armeria.ports[0].port=${port}`,
    '--armeria.ports[0].ip=127.0.0.1',
    '--armeria.ports[0].protocols[0]=http',
  ];
  const zipkin = new Program('java', ['-Xmx256m', '-XX:TieredStopAtLevel=1', '-jar', JAR, ...listener]);
  t.teardown(() => zipkin.stop('SIGKILL'));
  await zipkin.printed(new RegExp(`Serving HTTP at /127\\.0\\.0\\.1:${port}`), 120_000);
  return `http://127.0.0.1:${port}`;
}

t.setTimeout(180_000);
t.test('Zipkin shows gateway, front and back as one trace', { timeout: 180_000 }, async (t) => {
  const zipkin = await startZipkin(t);
  const read = async (path) => (await fetch(`${zipkin}/api/v2${path}`)).json();
  // A cold server's first answer could outlast the exporter's timeout.
  await fetch(`${zipkin}/api/v2/spans`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '[]',
  });
  const { gateway } = await startChain(t, { tracing: { zipkin } });
  const atBack = await (await fetch(`${gateway.url}/front/items/1`)).json();

  const spans = await until(
    async () => {
      const found = await read(`/trace/${atBack['x-b3-traceid']}`);
      return found.length === CHAIN_LINEAGE.length && found;
    },
    { intervalMs: 100 },
  );
  t.strictSame(lineage(spans, undefined), CHAIN_LINEAGE);
  t.strictSame(await read('/services'), ['back', 'front', 'waypost-gateway']);
  const links = await read(`/dependencies?endTs=${Date.now() + 60_000}&lookback=3600000`);
  t.strictSame(links.map(({ parent, child }) => `${parent} > ${child}`).sort(), [
    'front > back',
    'waypost-gateway > front',
  ]);
});
