/** The first value of a cookie in these `Cookie` headers. An empty one counts as none. */
export function cookieValue(headers: readonly string[], name: string): string | undefined {
  const pairs = headers.flatMap((header) => header.split(';')).map((pair) => pair.trim());
  return pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1) || undefined;
}
