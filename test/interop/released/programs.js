// Starts the `waypost` command of any build, on loopback, until the end of the test.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, Program } from '#harness/processes.js';
import { until } from '#harness/until.js';

export function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'waypost-released-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs a command to its end, and gives what it printed. */
export async function outputOf(build, args) {
  const program = new Program(process.execPath, [build.command, ...args]);
  const code = await program.exited;
  if (code !== 0) throw new Error(`${build.name}: \`${args.join(' ')}\` gave ${code}:\n${program.output}`);
  return program.output;
}

async function start(t, build, command, readyUrl, { flags = [], settings, nodeFlags = [] }) {
  const args = [...nodeFlags, build.command, ...command, ...flags];
  if (settings !== undefined) {
    const file = join(temporaryFolder(t), 'waypost.json');
    writeFileSync(file, JSON.stringify(settings));
    args.push('--config', file);
  }
  const program = new Program(process.execPath, args);
  t.teardown(() => program.stop('SIGKILL'));
  const isReady = async () => (await fetch(readyUrl, { method: 'HEAD' })).ok;
  const hasEnded = () => program.child.exitCode !== null;
  await until(() => hasEnded() || isReady(), { timeoutMs: 30_000, intervalMs: 50 }).catch(() => undefined);
  if (!(await isReady().catch(() => false)))
    throw new Error(`${build.name}: \`${command[0]}\` never answered ${readyUrl}:\n${program.output}`);
  return program;
}

async function freeAddress() {
  const port = await freePort();
  return { port, url: `http://127.0.0.1:${port}` };
}

/** Here and below, `options` may hold `flags`, `settings` (the file's contents) and `nodeFlags`. */
export async function startRegistry(t, build, options = {}) {
  const { port, url } = await freeAddress();
  return { url, program: await start(t, build, ['registry', '--port', port], `${url}/health`, options) };
}

export async function startGateway(t, build, options = {}) {
  const [{ port, url }, admin] = [await freeAddress(), await freeAddress()];
  const command = ['gateway', '--port', port, '--admin-port', admin.port];
  return {
    url,
    adminUrl: admin.url,
    program: await start(t, build, command, `${admin.url}/health`, options),
  };
}

export async function startSidecar(t, build, options = {}) {
  const { port, url } = await freeAddress();
  return { url, program: await start(t, build, ['sidecar', '--port', port], `${url}/ping`, options) };
}
