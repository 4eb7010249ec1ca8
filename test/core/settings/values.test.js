import t from 'tap';
import { duration, flag, httpUrl, list, port, size } from '#core/settings/schema/values.js';

t.test('values are read from their own type and from text', async (t) => {
  const cases = [
    [duration, '250ms', 250],
    [duration, ' 1.5s ', 1500],
    [duration, '1m', 60_000],
    [duration, '40', 40],
    [duration, 40, 40],
    [size, '64kB', 65_536],
    [port, '8080', 8080],
    [flag, 'Off', false],
    [list(port), '1, 2,', [1, 2]],
    [list(port), 3, [3]],
  ];
  for (const [schema, input, expected] of cases) t.strictSame(schema.parse(input), expected, `${input}`);
});

t.test('a bad value says what was expected', async (t) => {
  const cases = [
    [duration, '2 fortnights', /a duration such as/],
    [duration, 0, /a duration such as/],
    [duration, '', /a duration such as/],
    [duration, null, /a duration such as/],
    [port, 70_000, /from 0 to 65535/],
    [flag, 'maybe', /true or false/],
    [httpUrl, 'localhost:8761', /http:\/\/ or https:\/\//],
  ];
  for (const [schema, input, message] of cases)
    t.match(schema.safeParse(input).error.issues[0].message, message);
});
