// Spellings that servers take for one thing. Whatever guards compares through these.

const BEYOND_ASCII = /[^\0-\x7f]/gu;

/** One case for all, character by character, so that the parts of a text fold as the whole does. */
export function foldCase(text: string): string {
  const plain = text.search(BEYOND_ASCII) < 0 ? text : text.replace(BEYOND_ASCII, foldCharacter);
  return plain.toLowerCase();
}

/** By way of the upper case, as Java compares: so `ſ` is `s`, and `ı` is `i`. */
function foldCharacter(character: string): string {
  const [upper = character] = character.toUpperCase();
  const [lower = upper] = upper.toLowerCase();
  return lower;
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
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** Percent-encodes text that holds one byte in each character, wherever `unsafe` matches. */
export function escapeBytes(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}
