// Follows docs/tutorial.md from top to bottom in real shells, with nothing changed but the ports.
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { examples } from '../support/docs.js';

const PATIENCE = { timeoutMs: 90_000, intervalMs: 50 };

/** A shell that ends at the first command that fails. Its process group stands for the terminal. */
class Terminal {
  output = '';
  hasEnded = false;
  #shell;

  constructor(cwd, env) {
    this.#shell = spawn('bash', ['-e'], { cwd, env: { ...process.env, ...env }, detached: true });
    for (const stream of [this.#shell.stdout, this.#shell.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => (this.output += text));
    }
    this.#shell.on('close', () => (this.hasEnded = true));
  }

  type(commands) {
    this.#shell.stdin.write(`${commands}\n`);
  }

  /** Gives what was printed from now until that matches. */
  async printed(pattern) {
    const start = this.output.length;
    const matches = () => pattern.test(this.output.slice(start));
    await until(() => matches() || this.hasEnded, PATIENCE).catch(() => undefined);
    if (!matches()) throw new Error(`Never printed ${pattern}:\n${this.output.slice(-4000)}`);
    return this.output.slice(start);
  }

  run(commands) {
    this.type(`${commands}\necho '<prompt>'`);
    return this.printed(/<prompt>/);
  }

  signal(name) {
    if (!this.hasEnded) process.kill(-this.#shell.pid, name);
  }
}

/** Matches documented output, whatever the time and the counts. `…` stands for earlier lines. */
function like(shown) {
  const literal = shown
    .replace('…\n', '')
    .trim()
    .replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  return new RegExp(`^${literal.replace(/(?<!v)\d+/g, '\\d+')}(<prompt>)?$`, 'm');
}

t.test('the tutorial works as written, and no request fails', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'waypost-tutorial-'));
  const shop = join(folder, 'shop');
  symlinkSync(fileURLToPath(new URL('../..', import.meta.url)), join(folder, 'waypost'));
  const [gateway, admin, registry] = [await freePort(), await freePort(), await freePort()];
  const env = {
    WAYPOST_GATEWAY_PORT: gateway,
    WAYPOST_GATEWAY_ADMIN_PORT: admin,
    WAYPOST_REGISTRY_PORT: registry,
    WAYPOST_REGISTRY_URL: `http://127.0.0.1:${registry}`,
    // The clone is built already, and package.test.js packs and installs with npm's defaults.
    npm_config_ignore_scripts: 'true',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  const terminals = {};
  t.teardown(() => {
    for (const terminal of Object.values(terminals)) terminal.signal('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  });

  const follow = {
    js: (code) => writeFileSync(join(shop, /^\S+ (\S+)/.exec(code)[1]), code),
    yaml(code) {
      follow.js(code);
      return terminals[1].printed(/reloaded/i);
    },
    async sh(code, heading) {
      const [, number] = /^# terminal (\d)/.exec(code);
      if (heading === 'Clean up') terminals[3].signal('SIGINT');
      terminals[number] ??= new Terminal(number === '1' ? folder : shop, env);
      if (number === '2') return terminals[2].run(code);
      terminals[number].type(code);
      if (number === '1') await terminals[1].printed(/Listening on \S+, admin/);
    },
    // A reader who is too quick asks again.
    async console(code, heading) {
      const [, command, shown] = /^\$ (.*)\n([\s\S]*)/.exec(code);
      await until(async () => like(shown).test(await terminals[2].run(command)), PATIENCE);
      t.pass(`${heading}: ${command}`);
    },
    async text(shown, heading) {
      await terminals[3].printed(like(shown));
      t.pass(`${heading}: ${shown.trim()}`);
      if (!shown.includes('e-v3')) return;
      // The first such line may be from before the canary had started. 30 of 100 is over six deviations.
      const [, share] = /e-v3: (\d+)/.exec(await terminals[3].printed(like(shown)));
      t.ok(Number(share) < 30, `the canary got ${share} of 100`);
    },
  };
  for (const { heading, language, code } of examples('docs/tutorial.md')) {
    await follow[language](
      code.replaceAll(':8080', `:${gateway}`).replaceAll(':8761', `:${registry}`),
      heading,
    );
  }

  t.notMatch(terminals[3].output, /FAILED|Error/);
  await t.resolves(terminals[2].run('for pid in $A $B $CATALOG $D $E; do wait $pid; done'), 'clean exits');
  terminals[1].type('exit');
  terminals[1].signal('SIGINT');
  await t.resolves(
    until(() => terminals[1].hasEnded),
    'Ctrl-C stops Waypost',
  );
});
