// A settings file written for a release means the same today.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { releases, today } from './released/builds.js';
import { assertKept } from './released/promise.js';
import { newDemands, schemaFacts } from './released/schema-facts.js';

const settingsOf = (build) =>
  schemaFacts(JSON.parse(readFileSync(build.resolve('waypost/settings.schema.json'), 'utf8')));

for (const release of releases) {
  t.test(`the settings of ${release.name}`, async (t) => {
    const [was, now] = [release, today].map(settingsOf);
    assertKept(t, was.offers, now.offers, 'keys, types, choices and defaults');
    t.strictSame(newDemands(was, now), [], 'no key has become required');
  });
}
