import { readFileSync } from 'node:fs';
import t from 'tap';
import { example } from '../support/docs.js';
import { Comparison } from './comparison/compare.js';
import { differences } from './zuul/differences.js';
import { scenes } from './zuul/scenes.js';

const comparison = new Comparison('zuul', differences);

// Most of a scene's time is its JVM's start.
t.jobs = 2;
await Promise.all(scenes.map((scene) => t.test(scene.name, (t) => comparison.run(t, scene))));

t.test('the migration guide has every difference, and no other', async (t) => {
  t.ok(comparison.requests >= 100, `${comparison.requests} requests`);
  comparison.assertListed(t, 'docs/migrating-from-zuul.md', 'Seen beside a running Zuul');
});

t.test('the guide’s Java filter is the one that ran beside its port', async (t) => {
  const source = readFileSync(
    new URL('peers/zuul/src/main/java/peers/TenantFilter.java', import.meta.url),
    'utf8',
  );
  t.ok(source.endsWith(example('docs/migrating-from-zuul.md', 'Porting a filter')));
});
