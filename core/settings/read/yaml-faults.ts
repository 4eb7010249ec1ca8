import { type Document, type ErrorCode, visit } from 'yaml';

export interface Fault {
  readonly offset: number;
  readonly advice: string;
}

const INDENTATION = 'check the indentation, and that each key ends with a colon and a space';
/** Our own words, because the parser's can quote the line, and the line can hold a secret. */
const ADVICE: Partial<Record<ErrorCode, string>> = {
  BAD_ALIAS: 'a value that starts with * or & needs quotes',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; double it, or use single quotes',
  BAD_SCALAR_START: 'a value that starts with this character needs quotes',
  BLOCK_AS_IMPLICIT_KEY: `${INDENTATION}; a value that holds ": " needs quotes`,
  MISSING_CHAR: 'a closing quote or bracket, a comma or a colon is missing here or just before',
  TAB_AS_INDENT: 'indent with spaces, not tabs',
  TAG_RESOLVE_FAILED: 'a value that starts with ! needs quotes',
};

/** What copying from a page leaves in unquoted text. YAML often parses it, and means something else by it. */
const PASTED: readonly (readonly [RegExp, string])[] = [
  [/^```/, 'remove the ``` lines around the settings'],
  [
    /^[\u00a0\u2000-\u200b\u3000]|^[\w.-]+:[\u00a0\u2000-\u200b\u3000]/,
    'replace the no-break or wide space with a plain one',
  ],
  [/^[\w.-]+\uff1a/, 'replace the full-width colon with a plain colon and a space'],
  [/^[\u2018\u201c].*[\u2019\u201d]$/, 'replace the typographic quotes with plain ones'],
];

export function firstFault(
  document: Document.Parsed,
  text: string,
  format: 'YAML' | 'JSON',
): Fault | undefined {
  const tagFaults = document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
  // Maven fills in `@project.version@` at build time; the file under src/ still has it.
  const error = [...document.errors, ...tagFaults].find(
    ({ pos: [at] }) => !/^@[\w.-]+@/.test(text.slice(at, at + 200)),
  );
  const general = format === 'JSON' ? 'check the commas, quotes and brackets' : INDENTATION;
  return pastedFault(document) ?? (error && { offset: error.pos[0], advice: ADVICE[error.code] ?? general });
}

function pastedFault(document: Document.Parsed): Fault | undefined {
  let fault: Fault | undefined;
  visit(document, {
    Scalar(_, { type, source = '', range }) {
      const advice = type === 'PLAIN' ? PASTED.find(([pattern]) => pattern.test(source))?.[1] : undefined;
      if (advice !== undefined) fault = { offset: range?.[0] ?? 0, advice };
      return fault && visit.BREAK;
    },
  });
  return fault;
}
