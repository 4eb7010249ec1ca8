import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { stringify } from 'yaml';
import { readPlainYaml } from '#core/settings/read/plain-yaml.js';
import { parseYaml } from '#core/settings/read/yaml.js';

const numRuns = Number(process.env.RUNS ?? 1500);
const WORDS =
  'a|b|c|/shop/**|../x|a b|a:b|http://h:1/#x|1|-1|010|1.50|1e3|0x1F|0o7|1.2.3|true|False|null|é|<<|$A{:b}|x{y}|a,b|';
const SLIPS = [
  ...' \n#:,-[]{}"\'\\&*!|>?%@~.\t\u00a0',
  ': ',
  '- ',
  ' #x',
  '\n#x\n',
  '\n  ',
  '\r\n',
  '\n---\n',
];

const word = fc.constantFrom(...WORDS.split('|'));
const { section } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, word, fc.constantFrom(7, true, null), tie('list'), tie('section')),
  list: fc.array(tie('value'), { maxLength: 3 }),
  section: fc.dictionary(word, tie('value'), { minKeys: 1, maxKeys: 3 }),
}));
const inFlow = (value) => stringify(value, { collectionStyle: 'flow', lineWidth: 30 });
const style = fc.constantFrom(
  (value) => stringify(value),
  (value) => stringify(value, { indentSeq: false, nullStr: '', singleQuote: true }),
  (value) => stringify(value).replaceAll('"', ''),
  (value) => `# note\n\ntop: ${inFlow(value).replaceAll('\n', '\n ')}`,
  (value) => inFlow(value).replaceAll('"', ''),
  (value) => JSON.stringify(value),
  (value) => JSON.stringify(value, null, 2),
);
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...SLIPS)), { maxLength: 3 });

function edited(text, [place, removed, added]) {
  const at = place % (text.length + 1);
  return text.slice(0, at) + added + text.slice(at + removed);
}

t.test('whatever it reads, the library reads alike, with the same lines', async (t) => {
  let read = 0;
  const agrees = fc.property(section, style, edits, (value, write, changes) => {
    const text = changes.reduce(edited, write(value));
    const tree = readPlainYaml(text, 'f.yml');
    if (tree === undefined) return;
    read++;
    if (!isDeepStrictEqual([tree], parseYaml(text, 'f.yml'))) throw new Error(JSON.stringify(text));
  });
  t.doesNotThrow(() => fc.assert(agrees, { seed: 20_261, numRuns }));
  t.ok(read > numRuns / 5, `${read} were plain`);
});

t.test('it reads routes as people and programs write them', async (t) => {
  const route = {
    path: '/api/{tenant}/*.js',
    methods: ['GET'],
    hosts: '*.a.test',
    rateLimit: [{ limit: 1 }],
  };
  const settings = { gateway: { routes: { shop: route } } };
  for (const text of [
    stringify(settings),
    JSON.stringify(settings, null, 2).replaceAll('\n', '\r\n'),
    'gateway: # café\n  routes:\n    a: { path: /a/**, url: "http://h:1", deny: [10.0.0.0/8] }',
  ])
    t.strictSame([readPlainYaml(text, 'f.yml')], parseYaml(text, 'f.yml'));
});
