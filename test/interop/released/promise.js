/** Passes if all that a release offered is still offered. More may be; an empty list would prove nothing. */
export function assertKept(t, released, current, what) {
  if (released.length === 0) return t.fail(`the release shows no ${what}`);
  const offered = new Set(current);
  const lost = [...new Set(released)].filter((fact) => !offered.has(fact));
  return t.strictSame(lost, [], `${new Set(released).size} ${what} are kept`);
}
