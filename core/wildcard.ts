export type TextTest = (text: string) => boolean;

/** A test for text in which `*` stands for any run of characters and, if asked, `?` for any one. */
export function wildcard(pattern: string, { questionMarks = false } = {}): TextTest {
  if (!(questionMarks ? /[*?]/ : /\*/).test(pattern)) return (text) => text === pattern;
  if (pattern === '*') return () => true;
  const tests = [...pattern].map((expected): TextTest | undefined => {
    if (expected === '*') return undefined;
    return questionMarks && expected === '?' ? () => true : (character) => character === expected;
  });
  return (text) => matchesSequence(tests, [...text]);
}

/**
 * Matches items against tests, where an absent test takes any number of items. Only the latest such gap
 * is ever retried, so unlike a regular expression no input costs more than tests × items.
 */
export function matchesSequence(tests: readonly (TextTest | undefined)[], items: readonly string[]): boolean {
  let next = 0;
  let gap = -1;
  let gapEnd = 0;
  for (let at = 0; at < items.length; ) {
    const test = tests[next];
    if (test === undefined && next < tests.length) {
      if (next === tests.length - 1) return true;
      gap = next++;
      gapEnd = at;
    } else if (test?.(items[at] ?? '')) {
      next++;
      at++;
    } else if (gap < 0) {
      return false;
    } else {
      next = gap + 1;
      at = ++gapEnd;
    }
  }
  while (next < tests.length && tests[next] === undefined) next++;
  return next === tests.length;
}
