// Installs the package as a user would, then runs the README's example, the recipes and the deployments with it.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import t from 'tap';
import { Program } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { adapted, example } from '../support/docs.js';
import { testDeployment } from './packed/deployment.js';
import { REPOSITORY, run } from './packed/install.js';
import { testRecipes } from './packed/recipes.js';

function emptyFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'waypost-user-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  return folder;
}

async function installAndRun(t, folder, source) {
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

t.test('from a packed file', async (t) => {
  const folder = emptyFolder(t);
  const { stdout } = await run(REPOSITORY, 'npm', 'pack', '--json', '--pack-destination', folder);
  const [{ filename, files }] = Object.values(JSON.parse(stdout));
  const wanted =
    /^(dist\/(browser|cli|client|commonjs|core|gateway|registry)\/.*\.(js|d\.ts)|dist\/commonjs\/package\.json|docs\/.*|examples\/.*|prometheus\/alerts\.yml|LICENSE|README\.md|package\.json|settings\.schema\.json)$/;
  t.strictSame(
    files.map(({ path }) => path).filter((path) => !wanted.test(path)),
    [],
    'holds only what users need',
  );
  await installAndRun(t, folder, `./${filename}`);

  await t.test('its types resolve in a strict project', async (t) => {
    writeFileSync(
      join(folder, 'consumer.ts'),
      `import { fastify } from 'fastify';
       import { createClient, type Instance } from 'waypost/client';
       import waypost from 'waypost/fastify';
       import { startGateway } from 'waypost/gateway';
       import { startRegistry } from 'waypost/registry';
       const registry = await startRegistry({ port: 0 });
       export const port: number = (await startGateway({ registry: registry.url })).port;
       const client = createClient({ services: { orders: { timeout: '2s' } } });
       export const found: readonly Instance[] = await client.instances('orders');
       const app = fastify();
       await app.register(waypost, { service: 'orders' });
       export const response: Response = await app.waypost.fetch('http://orders/');
       // @ts-expect-error
       createClient({ services: { orders: { timeot: '2s' } } });`,
    );
    await run(folder, 'npm', 'install', '--no-audit', '--no-fund', '@types/node@20');
    const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022', 'consumer.ts'];
    const result = await run(folder, join(REPOSITORY, 'node_modules/.bin/tsc'), ...flags).catch(
      (error) => error,
    );
    t.strictSame([result.code, result.stdout], [undefined, '']);
  });

  await t.test('importing the client loads no server code', async (t) => {
    writeFileSync(
      join(folder, 'trace.js'),
      `import { writeSync } from 'node:fs';
       export function load(url, context, next) { writeSync(1, url + '\\n'); return next(url, context); }`,
    );
    const script = `(await import('node:module')).register('./trace.js', import.meta.url); await import('waypost/client');`;
    writeFileSync(join(folder, 'importer.js'), script);
    const loaded = (await run(folder, 'node', 'importer.js')).stdout.split('\n');
    t.ok(loaded.some((url) => url.endsWith('/dist/client/dispatcher/client.js')));
    const serverCode =
      /dist\/(registry|gateway|cli)\/|node_modules\/(fastify|ioredis|prom-client|jose|yaml|@opentelemetry\/(?!api))/;
    t.strictSame(
      loaded.filter((url) => serverCode.test(url)),
      [],
    );
  });

  const installed = join(folder, 'node_modules/waypost');
  await t.test('the links of its README and manual lead to files that it holds', async (t) => {
    const links = files
      .filter(({ path }) => path.endsWith('.md'))
      .flatMap(({ path }) =>
        [...readFileSync(join(installed, path), 'utf8').matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)].map(
          ([, link]) => join(dirname(path), link),
        ),
      );
    t.ok(links.includes('docs/deploying.md'));
    t.strictSame(
      links.filter((link) => !existsSync(join(installed, link))),
      [],
    );
  });
  // Side by side, since a roll is mostly waiting.
  t.jobs = 2;
  await Promise.all([
    t.test('the recipes', (t) => testRecipes(t, folder)),
    t.test('the deployments', (t) => testDeployment(t, installed)),
  ]);
});

t.test('from a git URL', (t) =>
  installAndRun(t, emptyFolder(t), `git+file://${REPOSITORY.replace(/\/$/, '')}`),
);
