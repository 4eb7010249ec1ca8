import { z } from 'zod';
import { headerName, headerValue, shorthand } from './edge-values.js';
import { flag, integer, list, oneOrSeveral, text } from './values.js';

// What a route changes in a request or in its answer.

export const expression = text.refine((source) => source !== '', 'expected a regular expression');

const pathTemplate = text.refine(
  (template) => !/[?#]/.test(template),
  'expected a path with no query; requestQuery changes that',
);

const rewriteStep = z
  .strictObject({
    regex: expression.optional().describe('Is looked for in the path, which is still percent-encoded.'),
    to: pathTemplate
      .optional()
      .describe('The new path, or what replaces each match of `regex`. `{name}` is a variable or a group.'),
    strip: integer(0, 1000).optional().describe('Removes this many segments from the start.'),
    prefix: pathTemplate.optional().describe('Goes before the path, after any `strip`.'),
  })
  .refine(
    ({ to, regex, strip, prefix }) =>
      (strip ?? prefix) === undefined ? to !== undefined : (to ?? regex) === undefined,
    'expected to, regex with to, or strip and prefix',
  );

export const rewriteSchema = oneOrSeveral(shorthand('to', rewriteStep));

export const redirectSchema = shorthand(
  'to',
  z.strictObject({
    to: text
      .refine((to) => /^\P{Cc}+$/u.test(to), 'expected a URL or a path, on one line')
      .describe('A URL or a path. `{name}` is a variable.'),
    status: integer(300, 399).prefault(302).describe('The status of the answer.'),
    keepQuery: flag.prefault(false).describe('Adds the request’s query.'),
  }),
);

const replacement = z.strictObject({
  regex: expression.describe('Is looked for in each value.'),
  to: text.describe('Replaces each match. `{name}` is a variable or a group.'),
});

type Text = z.ZodType<string, string | number | boolean>;

/** In the order in which they are made. */
function changes(name: z.ZodType<string, string>, value: Text) {
  const values = z.record(name, value);
  return z.strictObject({
    copy: z.record(name, name).optional().describe('Adds to each of these the values of the one it names.'),
    remove: list(name).prefault([]).describe('Names to remove.'),
    set: values.prefault({}).describe('Values to add or replace. `{name}` is a variable.'),
    add: values.optional().describe('Values to add beside any that are there.'),
    default: values.optional().describe('Values to add where there is none.'),
    replace: z.record(name, replacement).optional().describe('Changes within values.'),
    dedupe: z
      .record(name, z.enum(['first', 'last', 'unique']))
      .optional()
      .describe('Which of several values stay.'),
  });
}

/** What a route sends to its target is often the gateway's own credential. */
const secretHeaderValue = headerValue.meta({ expected: 'text', secret: true });

const queryChanges = changes(z.string().min(1), text);
export const requestQuerySchema = oneOrSeveral(queryChanges);
export const requestHeadersSchema = oneOrSeveral(changes(headerName, secretHeaderValue));
export const responseHeadersSchema = oneOrSeveral(changes(headerName, headerValue));

export type RewriteStep = z.output<typeof rewriteStep>;
export type RedirectSettings = z.output<typeof redirectSchema>;
export type ValueChanges = z.output<typeof queryChanges>;
