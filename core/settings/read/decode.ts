/** Stands for bytes that could not be decoded. Harmless in a comment; an error in a setting. */
export const UNDECODABLE = '\ufffd';

/**
 * The text of a file however it was saved, with `\n` for every line ending.
 * `legacy` says what to make of bytes that are neither UTF-8 nor UTF-16: Java defines .properties
 * as Latin-1, while the code page of a YAML file cannot be known.
 */
export function decodeText(bytes: Buffer, legacy: 'latin1' | 'undecodable'): string {
  const encoding = wideEncoding(bytes);
  const text = encoding
    ? new TextDecoder(encoding).decode(bytes)
    : legacy === 'latin1'
      ? utf8OrLatin1(bytes)
      : bytes.toString();
  // `\r\r\n` is one ending that was converted twice. Joining files leaves byte-order marks on later lines.
  return text.replace(/\r{1,2}\n|\r/g, '\n').replace(/^\ufeff+/gm, '');
}

/** Line by line, so that one comment in an old code page does not change how the values are read. */
function utf8OrLatin1(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/[^\r\n]+/g, (line) => {
    const utf8 = Buffer.from(line, 'latin1').toString();
    // A line that is UTF-8 in part is damaged, and Latin-1 would garble the rest of it without a word.
    const beyondAscii = [...utf8].filter((character) => character > '\x7f');
    return beyondAscii.every((character) => character === UNDECODABLE) ? line : utf8;
  });
}

/** By the byte-order mark, or else by the zero half of a first character that is ASCII, as YAML 1.2 does. */
function wideEncoding([first, second]: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}
