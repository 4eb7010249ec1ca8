import { readFileSync } from 'node:fs';
import t from 'tap';
import { example } from '../support/docs.js';
import { startNode } from './support.js';

t.test('the curl examples work', async (t) => {
  const node = await startNode(t);
  const commands = example('docs/registry.md', 'From curl').matchAll(
    /^curl -s (?:-X (\w+) )?\$R(\S+)(?: -d '(.*)')?/gm,
  );
  const statuses = [];
  for (const [, method, path, body] of commands) {
    statuses.push((await node.send(method ?? (body ? 'POST' : 'GET'), `/v1/services${path}`, body)).status);
  }
  t.strictSame(statuses, [201, 204, 200, 200, 204]);
});

t.test('every native route is in the manual', async (t) => {
  const manual = readFileSync(new URL('../../docs/registry.md', import.meta.url), 'utf8');
  const { paths } = (await (await startNode(t)).send('GET', '/v1/openapi.json')).body;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.replace(/^.*\{id\}/, '…')}`),
  );
  t.strictSame(
    routes.filter((route) => !manual.includes(`\`${route}\``)),
    [],
  );
});
