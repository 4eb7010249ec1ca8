// Installs the package in an empty project, and runs the README's example there.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { adapted, example } from '../../support/docs.js';
import { run } from './install.js';

export function emptyFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'waypost-user-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  return folder;
}

export async function installAndRun(t, folder, source) {
  const { stderr } = await run(folder, 'npm', 'install', '--no-audit', '--no-fund', source);
  // npm itself remarks on git sources, and on the `prepare` script that builds them.
  t.notMatch(
    stderr,
    /npm warn (?!.*(git dependency|install-scripts|allow-scripts))/i,
    'installs without warnings',
  );

  const start = (command, ...args) => {
    const program = new Program(command, args, { cwd: folder, env: { NODE_OPTIONS: '' } });
    t.teardown(() => program.stop('SIGKILL'));
    return program;
  };
  const up = start(join(folder, 'node_modules/.bin/waypost'), 'up', '--port', 0, '--registry-port', 0);
  const [, registry] = await up.printed(/"registry","msg":"Listening on ([^"]+)/);
  const [, gateway] = await up.printed(/Listening on (\S+), admin/);
  for (const [index, file] of [
    [0, 'orders.mjs'],
    [1, 'caller.mjs'],
  ]) {
    const code = example('README.md', 'Your own services', index);
    writeFileSync(join(folder, file), adapted(code, { 'http://127.0.0.1:8761': registry }));
  }
  start(process.execPath, 'orders.mjs');
  const response = await until(async () => {
    const answer = await fetch(`${gateway}/orders/items/1`);
    return answer.ok && answer;
  });
  t.strictSame(await response.json(), { id: '1' }, 'through the gateway');
  t.match((await run(folder, 'node', 'caller.mjs')).stdout, "{ id: '1' }", 'through the client');
}
