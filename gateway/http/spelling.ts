// Spellings that servers take for one thing. Whatever guards compares through these.

const PERCENT = 0x25;
const BEYOND_ASCII = /[^\0-\x7f]/;

/**
 * One case for all, by way of the upper case as Java compares: so `ſ` is `s`, and `ı` is `i`. The parts of a
 * text fold as the whole does, for which a final sigma has to lose its own form.
 */
export function foldCase(text: string): string {
  if (!BEYOND_ASCII.test(text)) return text.toLowerCase();
  return text.replaceAll('İ', 'i').toUpperCase().toLowerCase().replaceAll('ς', 'σ');
}

/** Servers in the CGI tradition read `x_role` and `x.role` as `x-role`. */
export function foldHeaderName(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9-]/g, '-');
}

/** `Example.com.:8080` and `example.com` are one host. */
export function hostName(authority: string): string {
  return authority.toLowerCase().replace(/\.?(:\d*)?$/, '');
}

/** Servers answer HEAD with their GET handler, so whatever names GET has to cover it. */
export function methodSet(methods: readonly string[]): ReadonlySet<string> {
  return new Set(methods.includes('GET') ? [...methods, 'HEAD'] : methods);
}

/** Undoes percent-encoding. Bytes that are not UTF-8 become U+FFFD, and a stray `%` stays. */
export function percentDecode(text: string): string {
  if (!text.includes('%')) return text;
  const bytes = Buffer.from(text);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const escaped =
      bytes[at] === PERCENT ? hexValue(bytes[at + 1]) * 16 + hexValue(bytes[at + 2]) : Number.NaN;
    bytes[length++] = Number.isNaN(escaped) ? (bytes[at] ?? 0) : escaped;
    if (!Number.isNaN(escaped)) at += 2;
  }
  return bytes.toString('utf8', 0, length);
}

function hexValue(code = 0): number {
  return Number.parseInt(String.fromCharCode(code), 16);
}

/** Percent-encodes text that holds one byte in each character, wherever `unsafe` matches. */
export function escapeBytes(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}
