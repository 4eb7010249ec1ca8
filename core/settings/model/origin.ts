/** Where a value came from. `key` is the name as it was written there, when that is not the native one. */
export type Origin =
  | { readonly kind: 'file'; readonly file: string; readonly line: number; readonly key?: string }
  | { readonly kind: 'environment'; readonly name: string }
  /** One with no lines to count, such as a Config server's answer. */
  | { readonly kind: 'document'; readonly source: string; readonly key?: string }
  | { readonly kind: 'flag' }
  | { readonly kind: 'default'; readonly note?: string };

export const DEFAULT_ORIGIN: Origin = { kind: 'default' };
export const SPRING_DEFAULT: Origin = { kind: 'default', note: "Spring's default" };

/** `gateway.yml:12`, `WAYPOST_GATEWAY_PORT`, `command line` or `default`. */
export function describeOrigin(origin: Origin): string {
  switch (origin.kind) {
    case 'file':
      return `${origin.file}:${origin.line}`;
    case 'environment':
      return origin.name;
    case 'document':
      return origin.source;
    case 'flag':
      return 'command line';
    case 'default':
      return origin.note ?? 'default';
  }
}

export function writtenKey(origin: Origin): string | undefined {
  return 'key' in origin ? origin.key : undefined;
}
