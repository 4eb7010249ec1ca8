import { Properties, type PropertiesNode, type PropertyNode } from 'properties-file/parser';
import { SettingsError } from '../../errors.js';
import type { Origin } from '../model/origin.js';
import { located } from '../model/report.js';
import { Leaf, Mapping, type Tree } from '../model/tree.js';

/** The documents of a .properties file, each a flat mapping. `#---` parts them, and a repeated key's last value wins. */
export function parseProperties(text: string, file: string): Tree[] {
  const at = (line: number): Origin => ({ kind: 'file', file, line });
  const documents: Tree[] = [];
  let entries = new Map<string, Tree>();
  for (const node of nodesOf(text, at)) {
    if (node.type === 'property')
      entries.set(node.key, new Leaf(unquoted(node.key, trimmedValue(node)), at(node.startingLineNumber)));
    if (node.type === 'comment' && /^[#!]---\s*$/.test(node.rawLine)) {
      documents.push(new Mapping(entries, at(1)));
      entries = new Map();
    }
  }
  return [...documents, new Mapping(entries, at(1))];
}

function nodesOf(text: string, at: (line: number) => Origin): PropertiesNode[] {
  // Spaces after a continuing backslash are invisible, and never meant.
  const tidy = text.replace(/(,[ \t]*\\)[ \t]+$/gm, '$1');
  try {
    return new Properties(tidy).nodes;
  } catch {
    const line = tidy.split('\n').findIndex((line) => /^\s*[^#!\s].*\\u(?![0-9a-f]{4})/i.test(line)) + 1;
    throw new SettingsError(
      located(at(line), '', 'expected four hex digits after \\u; write a backslash as \\\\'),
    );
  }
}

/** Java keeps trailing spaces, which nobody can see. Here they stay only when escaped. */
function trimmedValue({ value, escapedValue }: PropertyNode): string {
  const kept = escapedValue.trimEnd();
  const isEscaped = (/\\+$/.exec(kept)?.[0].length ?? 0) % 2 === 1;
  const trailing = Math.max(0, escapedValue.length - kept.length - (isEscaped ? 1 : 0));
  return value.slice(0, value.length - trailing);
}

/**
 * Java keeps quotes too. They are a habit from other formats, except in a password, which may well have them, and
 * in the expressions of Spring Cloud Gateway's locator.
 */
function unquoted(key: string, value: string): string {
  if (/password|secret|token/i.test(key)) return value;
  if (/\.locator\..*(args|expression)/i.test(key)) return value.replace(/^"([^"]*)"$/, '$1');
  return value.replace(/^"([^"]*)"$|^'([^']*)'$/, '$1$2');
}
