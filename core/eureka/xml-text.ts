// Names and text as XStream, Eureka's XML library, spells them.

/** Letters that every edition of XML allows in a name: Latin-1, Cyrillic, kana, Han and Hangul. */
const LETTERS = 'A-Za-zÀ-ÖØ-öø-ÿА-яぁ-ゔァ-ヺ一-龥가-힣';
/** A colon is escaped too: parsers that know namespaces would reject the whole document for it. */
const ILLEGAL_IN_NAME = new RegExp(`^[^${LETTERS}]|[^${LETTERS}0-9.-]`, 'g');

export function escapeName(name: string): string {
  return name.replace(ILLEGAL_IN_NAME, (character) => {
    if (character === '_') return '__';
    if (character === '$') return '_-';
    return `_.${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

export function unescapeName(name: string): string {
  return name.replace(/__|_-|_\.([0-9a-f]{4})/gi, (escaped, code: string | undefined) => {
    if (code !== undefined) return String.fromCharCode(Number.parseInt(code, 16));
    return escaped === '__' ? '_' : '$';
  });
}

const ENTITIES = new Map([
  ['<', '&lt;'],
  ['>', '&gt;'],
  ['&', '&amp;'],
  ['"', '&quot;'],
  ["'", '&apos;'],
  ['\r', '&#xd;'],
]);

/** XML cannot carry most control characters in any spelling, so they become U+FFFD. */
export function escapeText(text: string): string {
  return text.replace(
    /[<>&"']|[^\t\n\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu,
    (character) => ENTITIES.get(character) ?? '\ufffd',
  );
}
