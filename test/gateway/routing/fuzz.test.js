import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { settingsSchema } from '#core/settings/schema/index.js';
import { RequestPath } from '#gateway/http/path.js';
import { PathPattern, segmentsOf } from '#gateway/http/pattern.js';
import { RouteTable } from '#gateway/routing/table.js';
import { fuzz, soup } from '../../support/fuzz.js';

// biome-ignore format: short items
const PATH_PIECES = ['/', '/', '/', 'a', 'A', '-', '.', '..', ';', '\\', '%', '%25', '%2F', '%2e', '%3B', '%3F', '%20', '%C3%A9', '%FF', '\xe9'];
// biome-ignore format: short items
const PATTERN_PIECES = ['/', '/', 'a', '-', '.', '*', '**', '?', '{', '}', ':', '{x}', '{x:\\d+}', '{x:[^/]}', '(', '[', '\\', '%', '%20', '%2F', 'İ', '😀'];

t.test('paths', async (t) => {
  const allow = '192.0.2.1';
  const routes = {
    deep: { path: '/**/a/**/b', allow },
    mixed: { path: '/{a}-{b}-{c}-{d:\\d+}/**', allow },
    narrow: { path: '/a/*/b', hosts: 'a.test', methods: 'PUT', headers: { x: 'a*' }, allow },
    rest: { path: '/**' },
  };
  const gateway = { routes, ignoredPatterns: '/**/private/*' };
  const table = new RouteTable(settingsSchema.parse({ gateway }), () => undefined);
  const doubtful = {
    host: '%61.test',
    'x-forwarded-host': 'b,c',
    x: 'a,b',
    'x-http-method': 'PUT,GET,HEAD,DELETE,PATCH,OPTIONS',
  };
  await fuzz(t, {
    runs: 300,
    inputs: fc.tuple(soup(PATH_PIECES), fc.constantFrom({}, doubtful)),
    isRefusal: ({ status }) => status === 400 || status === 404,
    read([rest, headers]) {
      const { path, readings } = table.match(`/${rest}`, { method: 'POST', headers }, true);
      assert.deepEqual(RequestPath.parse(path.encoded), path);
      assert.doesNotMatch(path.encoded, /\/\/|\/\.\.?(\/|$)/);
      assert.match(readings.pathKey, /^\//);
    },
  });
});

t.test('patterns', async (t) => {
  await fuzz(t, {
    runs: 300,
    inputs: fc.tuple(soup(PATTERN_PIECES, 400), soup(['/', 'a', 'A', '-', '1', ' '], 4000)),
    isRefusal: ({ code, message }) => code === 'WAYPOST_SETTINGS' && message.startsWith('The pattern'),
    read([text, sent]) {
      const pattern = new PathPattern(`/${text}`);
      const path = segmentsOf(`/${sent}`);
      assert.ok(pattern.resembles(path) || !pattern.matches(path));
      assert.ok(new PathPattern('/**').covers(pattern));
    },
  });
});
