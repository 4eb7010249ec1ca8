import type { Fields } from './write.js';
import { escapeName, escapeText } from './xml-text.js';

/** A document of Eureka's JSON shape, as the XML element `name`. */
export function writeXml(name: string, value: Fields[string]): string {
  if (value === undefined) return '';
  if (typeof value !== 'object') return `<${name}>${escapeText(String(value))}</${name}>`;
  if (name === 'metadata') return writeMap(value);
  let attributes = '';
  let content = '';
  for (const key in value) {
    const item = value[key];
    if (key === '$') content += item;
    else if (key.startsWith('@')) attributes += ` ${key.slice(1)}="${item}"`;
    else content += writeXml(key === 'overriddenStatus' ? 'overriddenstatus' : key, item);
  }
  return `<${name}${attributes}>${content}</${name}>`;
}

/** The keys are users' text here, so `$` and `@` mean nothing. An empty key has no spelling. */
function writeMap(map: Fields): string {
  if ('@class' in map) return `<metadata class="${map['@class']}"/>`;
  const entries = Object.entries(map).map(([key, text]) =>
    key === '' ? '' : writeXml(escapeName(key), text),
  );
  return `<metadata>${entries.join('')}</metadata>`;
}
