// Installs the package as a user would, then runs the README's example, the recipes and the deployments with it.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { testDeployment } from './packed/deployment.js';
import { emptyFolder, installAndRun } from './packed/first-use.js';
import { REPOSITORY, run } from './packed/install.js';
import { testRecipes } from './packed/recipes.js';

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
