// Expressions are written for JavaScript or for Java, and RE2 reads a few of their escapes otherwise.

/** An escape, or a whole class. */
const TOKEN = /\\p\{\w+\}|\\.|\[(?:\\.|[^\\\]])*\]/gs;
const ESCAPE = /-\\u[fF]{4}|\\p\{\w+\}|\\./gs;

const JAVA_CLASSES = new Map([
  ['\\p{Lower}', 'a-z'],
  ['\\p{Upper}', 'A-Z'],
  ['\\p{Alpha}', 'a-zA-Z'],
  ['\\p{Digit}', '0-9'],
  ['\\p{Alnum}', 'a-zA-Z0-9'],
  ['\\p{XDigit}', '0-9a-fA-F'],
  ['\\p{Punct}', '!-/:-@\\[-`\\{-~'],
  ['\\p{Graph}', '!-~'],
  ['\\p{Print}', ' -~'],
  ['\\p{ASCII}', '\\x00-\\x7f'],
]);

/** To JavaScript, spaces go beyond ASCII, and a range up to U+FFFF takes both halves of an emoji. */
const JAVASCRIPT_CLASSES = new Map([
  ['\\s', '\\t-\\r\\p{Z}\\ufeff-\\ufeff'],
  [
    '\\S',
    '\\x00-\\x08\\x0e-\\x1f!-\\x9f\\xa1-\\u167f\\u1681-\\u1fff\\u200b-\\u2027\\u202a-\\u202e\\u2030-\\u205e' +
      '\\u2060-\\u2fff\\u3001-\\ufefe\\uff00-\\u{10ffff}',
  ],
  ['-\\uffff', '-\\u{10ffff}'],
  ['-\\uFFFF', '-\\u{10ffff}'],
]);

function withClasses(source: string, classes: ReadonlyMap<string, string>): string {
  return source.replace(TOKEN, (token) => {
    if (token.startsWith('[')) return token.replace(ESCAPE, (part) => classes.get(part) ?? part);
    return classes.has(token) ? `[${classes.get(token)}]` : token;
  });
}

export function forJavaScript(source: string): string {
  return withClasses(source, JAVA_CLASSES);
}

/** Undefined for a named back reference or half of a surrogate pair, which RE2 would take for other text. */
export function forRe2(source: string): string | undefined {
  if (/\\k<|\\u[dD][89a-fA-F]/.test(source)) return undefined;
  return withClasses(forJavaScript(source), JAVASCRIPT_CLASSES);
}

/** Java's `[a-z&&[^b]]`, which both engines would take for a list of characters. */
export function hasIntersection(source: string): boolean {
  return (source.match(TOKEN) ?? []).some((token) => token.includes('&&['));
}
