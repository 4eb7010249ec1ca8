/** Where a lower-case name first stands in `[name, value, ...]`, or -1. */
export function headerIndex(headers: readonly string[], name: string, from = 0): number {
  for (let i = from; i < headers.length; i += 2) {
    const candidate = headers[i];
    if (candidate?.length === name.length && candidate.toLowerCase() === name) return i;
  }
  return -1;
}

export function headerValue(headers: readonly string[], name: string): string | undefined {
  const index = headerIndex(headers, name);
  return index === -1 ? undefined : headers[index + 1];
}
