import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { loadSettings } from '#core/settings/load.js';
import { examples } from './support/docs.js';

const root = new URL('..', import.meta.url);
const topics = readdirSync(new URL('docs', root)).filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...topics.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(new URL(page, root), 'utf8');
const prose = (page) => read(page).replace(/^```[\s\S]*?^```$/gm, '');

t.test('every settings example loads', async (t) => {
  for (const page of pages) {
    for (const { heading, language, code } of examples(page)) {
      if (language !== 'yaml') continue;
      const file = join(t.testdir({ 'example.yml': code }), 'example.yml');
      const variables = [...code.matchAll(/\$\{([A-Z_]+)\}/g)].map(([, name]) => [
        name,
        name.padEnd(40, 'x'),
      ]);
      const { dialect, warnings } = await loadSettings({
        file,
        env: Object.fromEntries(variables),
        inspect: true,
      });
      t.strictSame(dialect === 'native' ? warnings : [], [], `${page}, ${heading}`);
    }
  }
});

t.test('every link leads to a file, and to a heading in it', async (t) => {
  const anchors = (url) =>
    [...prose(url).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].flatMap(([, link]) => {
      const url = new URL(link, new URL(page, root));
      return existsSync(url) && (url.hash === '' || anchors(url).includes(url.hash.slice(1)))
        ? []
        : `${page}: ${link}`;
    }),
  );
  t.strictSame(broken, []);
});

t.test('the index lists every page', async (t) => {
  t.strictSame(
    topics.filter((name) => name !== 'README.md' && !read('docs/README.md').includes(`(${name})`)),
    [],
  );
});

t.test('the messages that troubleshooting quotes are the product’s', async (t) => {
  const source = ['client', 'gateway']
    .flatMap((folder) =>
      readdirSync(new URL(folder, root), { recursive: true }).map((at) => `${folder}/${at}`),
    )
    .filter((file) => file.endsWith('.ts'))
    .map(read)
    .join('');
  const quoted = [...read('docs/troubleshooting.md').matchAll(/^\| \d{3} `(.+?)`/gm)];
  t.ok(quoted.length > 0);
  t.strictSame(
    quoted.flatMap(([, message]) => message.split('orders')).filter((part) => !source.includes(part)),
    [],
  );
});

t.test('the architecture page names only files that exist', async (t) => {
  const named = [
    ...read('docs/architecture.md').matchAll(/`((?:cli|client|core|gateway|registry)\/[\w./-]*)`/g),
  ];
  t.ok(named.length > 0);
  t.strictSame(
    named.map(([, path]) => path).filter((path) => !existsSync(new URL(path, root))),
    [],
  );
});
