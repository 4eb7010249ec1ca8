import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { ask } from './edge.js';

const NAME_THE_WORKER = `export default {
  name: 'worker',
  phase: 'post',
  run({ request, response }) {
    response.headers.set('x-worker', process.pid);
    if (request.headers.has('x-forget-await')) Promise.reject(new Error('forgotten'));
  },
};`;

/** `waypost gateway --workers 2` on a file of its own. Each answer names its worker in `x-worker`. */
export async function startWorkers(t, section) {
  const folder = t.testdir({ filters: { 'worker.mjs': NAME_THE_WORKER } });
  const file = join(folder, 'waypost.json');
  const write = (gateway) =>
    writeFileSync(
      file,
      JSON.stringify({ registry: { discover: false }, gateway: { filters: 'filters', ...gateway } }),
    );
  write(section);
  const [port, adminPort] = [await freePort(), await freePort()];
  const program = waypost([
    'gateway',
    '--config',
    file,
    '--port',
    port,
    '--admin-port',
    adminPort,
    '--workers',
    2,
  ]);
  t.teardown(() => program.stop());
  const call = (path, options) => ask(`http://127.0.0.1:${port}${path}`, options);
  const admin = (path, options) => ask(`http://127.0.0.1:${adminPort}${path}`, options);
  await until(async () => (await admin('/health')).status === 200, { timeoutMs: 60_000, intervalMs: 50 });

  /** Asks until both workers have answered, and gives what each said, by process id. */
  const fromBoth = async (path) => {
    const answers = new Map();
    await until(async () => {
      const { headers, text } = await call(path);
      return answers.set(Number(headers['x-worker']), text).size === 2;
    });
    return answers;
  };
  return { program, url: `http://127.0.0.1:${port}`, folder, write, call, admin, fromBoth };
}

export function isGone(pid) {
  try {
    process.kill(pid, 0);
    return false;
  } catch {
    return true;
  }
}
