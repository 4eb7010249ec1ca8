import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { codeOf, messageOf, SettingsError } from '../../errors.js';
import { printable } from '../../text.js';
import { located } from '../model/report.js';
import { Leaf, Mapping, type Tree } from '../model/tree.js';
import { decodeText } from './decode.js';
import { readPlainYaml } from './plain-yaml.js';

/** Ten thousand routes take about 1 MB. */
export const MAX_FILE_BYTES = 16 * 2 ** 20;
/** From here on, the YAML library would hold up a reloading gateway for over a tenth of a second. */
const LARGE_FILE_CHARACTERS = 50_000;

const REASONS = new Map([
  ['ENOENT', 'no such file'],
  ['EISDIR', 'is a folder; expected a settings file'],
  ['EACCES', 'permission denied'],
]);

export function isPropertiesFile(file: string): boolean {
  return /\.properties$/i.test(file);
}

/** The documents of a settings file that hold anything, if only `{}`. */
export async function readDocuments(file: string): Promise<Mapping[]> {
  const isProperties = isPropertiesFile(file);
  const text = decodeText(await readBytes(file), isProperties ? 'latin1' : 'undecodable');
  if (text.includes('\0'))
    throw fileError(file, 'is not text; expected YAML, JSON or .properties in UTF-8 or UTF-16');
  const documents = isProperties
    ? (await import('./properties.js')).parseProperties(text, file)
    : await yamlDocuments(text, file);
  return documents.flatMap((document) => {
    if (document instanceof Mapping) return isProperties && document.entries.size === 0 ? [] : [document];
    if (document instanceof Leaf && document.value === null) return [];
    const advice =
      'expected keys with values, such as `gateway:`; a file of key=value lines must be named .properties';
    throw new SettingsError(located(document.origin, '', advice));
  });
}

async function yamlDocuments(text: string, file: string): Promise<Tree[]> {
  const plain = text.length > LARGE_FILE_CHARACTERS ? readPlainYaml(text, file) : undefined;
  return plain ? [plain] : (await import('./yaml.js')).parseYaml(text, file);
}

async function readBytes(file: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(file, { end: MAX_FILE_BYTES })).catch((error: unknown) => {
    throw fileError(file, REASONS.get(codeOf(error) ?? '') ?? messageOf(error));
  });
  if (bytes.length > MAX_FILE_BYTES) throw fileError(file, `is larger than ${MAX_FILE_BYTES / 2 ** 20} MB`);
  return bytes;
}

export function fileError(file: string, message: string): SettingsError {
  return new SettingsError(printable(`${file}: ${message}`));
}
