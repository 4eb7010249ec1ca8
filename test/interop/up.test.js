// Here because each case starts processes.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { Program, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { isGone } from '../support/workers.js';

const HEALTH_CHECK = fileURLToPath(import.meta.resolve('#cli/health-check.js'));

t.test(
  'up keeps its data, names its dashboards and a file that it does not read, and reports its health',
  async (t) => {
    const cwd = t.testdir({ 'waypost.yml': 'gateway: { port: 1 }' });
    const env = { WAYPOST_HEALTH_FILE: join(cwd, 'health'), WAYPOST_GATEWAY_SHUTDOWN_DELAY: '1m' };
    const check = () => new Program(process.execPath, [HEALTH_CHECK], { env }).exited;
    t.equal(await check(), 1, 'unhealthy before the start');
    const up = waypost(['up', '--port', 0, '--registry-port', 0, '--data-dir', 'data'], { cwd, env });
    t.teardown(() => up.stop('SIGKILL'));
    const [, ...pages] = await up.printed(/dashboard is at (\S+), and the gateway’s at ([^"]+)/);
    for (const page of pages) t.match((await fetch(page)).headers.get('content-type'), 'text/html');
    t.match(up.output.match(/"level":40.*/g), { length: 1, 0: /add --config waypost.yml/ });
    t.ok(existsSync(join(cwd, 'data/registry.journal')));
    t.equal(await check(), 0);
    void up.stop();
    await up.printed(/Stopping/);
    t.equal(await check(), 1, 'and while it stops');
    await up.stop('SIGKILL');
  },
);

t.test('a test that is killed leaves none of its programs behind', async (t) => {
  const source = `const { Program } = await import('${import.meta.resolve('#harness/processes.js')}');
    console.log('started', String(new Program('sleep', [600]).child.pid));`;
  const test = new Program(process.execPath, ['--input-type=module', '--eval', source]);
  const [, pid] = await test.printed(/started (\d+)/);
  t.notOk(isGone(Number(pid)));
  await test.stop('SIGKILL');
  await t.resolves(until(() => isGone(Number(pid))));
});
