import { readFileSync } from 'node:fs';

/** Every fenced block of a Markdown page in this repository, with the heading it stands under. */
export function examples(page) {
  const markdown = readFileSync(new URL(`../../${page}`, import.meta.url), 'utf8');
  const blocks = [];
  let heading = '';
  for (const [, title, language, code] of markdown.matchAll(/^#+ (.+)$|^```(\w*)\n([\s\S]*?)^```$/gm)) {
    if (title === undefined) blocks.push({ heading, language, code });
    else heading = title;
  }
  return blocks;
}

/** The text of one block, counted from 0 under its heading. */
export function example(page, heading, index = 0) {
  const block = examples(page).filter((candidate) => candidate.heading === heading)[index];
  if (block === undefined) throw new Error(`${page} has no example ${index} under "${heading}"`);
  return block.code;
}

/** Applies `{ from: to }` replacements, such as a test's port for the documented one. Each must occur. */
export function adapted(code, replacements) {
  return Object.entries(replacements).reduce((text, [from, to]) => {
    if (!text.includes(from)) throw new Error(`The example no longer contains "${from}"`);
    return text.replaceAll(from, String(to));
  }, code);
}
