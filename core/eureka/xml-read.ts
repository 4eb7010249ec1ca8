import { XMLParser } from 'fast-xml-parser';
import { isRecord } from '../text.js';
import { EurekaFormatError } from './fields.js';
import { unescapeName } from './xml-text.js';

/** The parser refuses or renames elements such as `constructor`, which are fine as metadata keys. */
const ELEMENT_MARK = '<';
const REPEATED = new Set(['applications/application', 'application/instance']);

const parser = new XMLParser({
  preserveOrder: true,
  trimValues: false,
  parseTagValue: false,
  ignoreDeclaration: true,
  ignorePiTags: true,
  ignoreAttributes: (name) => name !== 'enabled',
  attributeNamePrefix: '@',
  // Numeric character references are decoded only with this on.
  htmlEntities: true,
  // Eureka's deepest document has six levels.
  maxNestedTags: 16,
  transformTagName: (name) => (name.startsWith(ELEMENT_MARK) ? name : ELEMENT_MARK + name),
});

/** Parses Eureka's XML into the shape of its JSON, so that one reader serves both. */
export function parseXml(text: string): unknown {
  // Entities declared there could expand without bound, or name local files.
  if (/<!DOCTYPE/i.test(text)) throw new EurekaFormatError('XML with a DOCTYPE is refused');
  return contentOf('', parser.parse(text, true));
}

/** The text of an element, or an object of its child elements if it has any. */
function contentOf(parent: string, nodes: unknown): unknown {
  const children = new Map<string, unknown>();
  let text = '';
  for (const node of Array.isArray(nodes) ? nodes.filter(isRecord) : []) {
    const key = Object.keys(node).find((candidate) => candidate.startsWith(ELEMENT_MARK));
    if (key === undefined) {
      text += node['#text'] ?? '';
      continue;
    }
    const tag = key.slice(ELEMENT_MARK.length);
    const content = contentOf(tag, node[key]);
    const attributes = parent === 'metadata' ? undefined : node[':@'];
    const value = isRecord(attributes) ? { ...attributes, $: content } : content;
    const name = parent === 'metadata' ? unescapeName(tag) : tag;
    const earlier = children.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else children.set(name, REPEATED.has(`${parent}/${name}`) ? [value] : value);
  }
  return children.size > 0 ? Object.fromEntries(children) : text;
}
