// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are Spring's placeholders
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { stringify } from 'yaml';
import { settingsFolder } from '../../support/settings.js';

const { load, reprinted } = settingsFolder(t);
const holds = (property, numRuns) => fc.assert(property, { seed: 5, numRuns });

const name = fc.stringMatching(/^[a-z0-9]{1,4}(-[a-z0-9]{1,3})?$/);
const route = fc.record(
  {
    path: name.map((start) => `/${start}/**`),
    serviceId: name,
    stripPrefix: fc.boolean(),
    sensitiveHeaders: fc.array(name, { maxLength: 2 }),
  },
  { requiredKeys: ['path'] },
);

/** A Zuul application as `[key in parts, value]` pairs. */
const application = fc
  .record({
    routes: fc.uniqueArray(fc.tuple(name, route), { selector: ([key]) => key, maxLength: 4 }),
    ignored: fc.array(name, { maxLength: 3 }),
    retryable: fc.boolean(),
    readTimeout: fc.integer({ min: 1, max: 60_000 }),
    label: fc.stringMatching(/^[a-zé漢${}:#=0-9]([ a-zé漢#:0-9]*[a-z0-9])?$/u),
  })
  .map(({ routes, ignored, retryable, readTimeout, label }) => [
    ...routes.flatMap(([key, keys]) =>
      Object.entries(keys).map(([last, value]) => [['zuul', 'routes', key, last], value]),
    ),
    [['zuul', 'ignoredServices'], ignored],
    [['zuul', 'retryable'], retryable],
    [['ribbon', 'ReadTimeout'], readTimeout],
    [['eureka', 'instance', 'metadataMap', 'label'], label],
  ]);

const spelling = fc
  .constantFrom('', '-', '_')
  .map(
    (mark) => (key) =>
      key.replace(/(?<=^[a-z]+)[A-Z]/, (capital) => (mark ? mark + capital.toLowerCase() : capital)),
  );

const FORMATS = {
  properties: (pairs) => pairs.map(([key, value]) => `${key.join('.')} = ${value}`),
  indexed: (pairs) =>
    pairs.flatMap(([key, value]) =>
      value.length > 0 && Array.isArray(value)
        ? value.map((item, at) => `${key.join('.')}[${at}]:${item}`)
        : `${key.join('.')}=${value}`,
    ),
  quoted: (pairs) => pairs.map(([key, value]) => `${key.join('.')}: '${value}'`),
  nested: (pairs) => {
    const root = new Map();
    const below = (map, key) => map.get(key) ?? map.set(key, new Map()).get(key);
    for (const [key, value] of pairs) key.slice(0, -1).reduce(below, root).set(key.at(-1), value);
    return stringify(root, { lineWidth: 0 }).split('\n');
  },
};

const ENCODINGS = {
  plain: (text) => Buffer.from(text),
  marked: (text) => Buffer.from(`\ufeff${text}`),
  utf16: (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  utf16Big: (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  utf16Unmarked: (text) => Buffer.from(text, 'utf16le'),
  legacyComment: (text) =>
    Buffer.concat([Buffer.from('# caf\xe9 \xd6\xd0\x95\x5c\n', 'latin1'), Buffer.from(text)]),
};

const pick = (options) => fc.constantFrom(...Object.keys(options));

t.test(
  'every way of writing and saving a file gives the same settings, and so does its printed form',
  async (t) => {
    const ending = fc.constantFrom('\n', '\r\n', '\r', '  \n');
    const property = fc.asyncProperty(
      application,
      spelling,
      pick(FORMATS),
      pick(ENCODINGS),
      ending,
      async (pairs, spell, format, encoding, end) => {
        const clean = await load('clean.properties', FORMATS.properties(pairs).join('\n'));
        const text = FORMATS[format](pairs.map(([key, value]) => [key.map(spell), value])).join(end);
        const saved = await load(
          format === 'quoted' || format === 'nested' ? 'saved.yml' : 'saved.properties',
          ENCODINGS[encoding](text),
        );
        assert.deepEqual(saved.settings, clean.settings);
        assert.equal(saved.warnings.length, clean.warnings.length);
        assert.deepEqual((await reprinted(saved)).settings, clean.settings);
      },
    );
    await t.resolves(holds(property, 40));
  },
);

t.test('a damaged file loads, or is refused with its name and no secret', async (t) => {
  const samples = [
    [
      'a.yml',
      'gateway:\n  admin:\n    token: hunter2\n  routes:\n    a: { path: /a/**, rateLimit: [{ limit: 1 }], split: { b: 1 } }\n',
    ],
    [
      'a.yml',
      'zuul:\n  routes:\n    a: /a/**\n  ignoredServices: [a, b]\n---\nspring.profiles: "!x"\nribbon.ReadTimeout: 5\n',
    ],
    [
      'a.properties',
      'zuul.routes.a.path=/a/**\nzuul.ignoredHeaders[0]=a\nwaypost.gateway.rateLimit[0].limit=1\nwaypost.gateway.admin.token=hunter2\n',
    ],
  ];
  const insertion = fc.constantFrom(
    ...'\n\t :-[]{}*&!|>\'"#,.=\\%?',
    '${',
    '${zuul}',
    '[9]',
    '\\u',
    '__proto__',
    '- ',
    '<<: ',
  );
  const edits = fc.array(fc.tuple(fc.nat(130), fc.nat(3), insertion), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(fc.constantFrom(...samples), edits, async ([file, sample], changes) => {
    const text = changes.reduce(
      (text, [at, removed, added]) => text.slice(0, at) + added + text.slice(at + removed),
      sample,
    );
    const said = await load(file, text).then(
      ({ warnings }) => warnings.join('\n'),
      (error) => {
        assert.equal(error.code, 'WAYPOST_SETTINGS', error.stack);
        assert.match(error.message, /a\.(yml|properties):\d+: /);
        return error.message;
      },
    );
    // Once its key is damaged, nothing can tell that a value is a secret.
    if (/[ .]token(: |=)hunter2/.test(text)) assert.doesNotMatch(said, /hunter2/);
  });
  await t.resolves(holds(property, 250));
});
