// What a release exported is still there at run time.
import t from 'tap';
import { releases, today } from './released/builds.js';
import { assertKept } from './released/promise.js';

const BUILT_IN = [Object.prototype, Function.prototype, Error, Error.prototype, null];

/** Own and inherited names, without calling any getter. */
function membersOf(object) {
  if (BUILT_IN.includes(object)) return [];
  return [...Object.getOwnPropertyNames(object), ...membersOf(Object.getPrototypeOf(object))];
}

async function exportsOf(build, specifier) {
  const exported = Object.entries(await build.import(specifier));
  return exported.flatMap(([name, value]) => {
    const facts = [`${name} is a ${typeof value}`];
    if (!/^class\b/.test(String(value))) return facts;
    const parents = [['Error', Error], ...exported].filter(
      ([, other]) => other?.prototype && value.prototype instanceof other,
    );
    return [
      ...facts,
      ...parents.map(([parent]) => `${name} extends ${parent}`),
      ...membersOf(value).map((member) => `${name}.${member}`),
      ...membersOf(value.prototype).map((member) => `${name}#${member}`),
    ];
  });
}

/** The `code` and `status` that callers tell errors apart by. */
async function errorsOf(build) {
  const client = await build.import('waypost/client');
  return Object.entries(client)
    .filter(([, value]) => value.prototype instanceof client.CallError)
    .flatMap(([name, Class]) => {
      try {
        const error = new Class('orders', 'timeout', new Error('cause'));
        return ['name', 'code', 'status'].map((key) => `${name} has the ${key} ${error[key]}`);
      } catch {
        // One that is made from other arguments is left to the comparison of types.
        return [];
      }
    });
}

for (const release of releases) {
  t.test(`the exports of ${release.name}`, async (t) => {
    const paths = ({ manifest }) => Object.keys(manifest.exports);
    assertKept(t, paths(release), paths(today), 'import paths');
    for (const name of release.modules)
      assertKept(t, await exportsOf(release, name), await exportsOf(today, name), `facts of ${name}`);
    assertKept(t, await errorsOf(release), await errorsOf(today), 'facts of errors');
  });
}
