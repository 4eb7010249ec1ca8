import { readFileSync } from 'node:fs';
import { json } from 'node:stream/consumers';

import { startServer } from './servers.js';

/** Takes what is posted to it. `spans` has the Zipkin spans; `posts` has every request. */
export async function startCollector(t) {
  const posts = [];
  const server = await startServer(t, async (request, response) => {
    posts.push({ url: request.url, headers: request.headers, body: await json(request) });
    response.writeHead(200, { 'content-type': 'application/json' }).end('{}');
  });
  return {
    ...server,
    posts,
    get spans() {
      return posts.flatMap(({ body }) => body);
    },
  };
}

/** The samples of a metrics page, keyed as they are written: `name{label="value"}`. */
export function samplesIn(text) {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  return new Map(lines.map((line) => [line.replace(/ \S+$/, ''), Number(line.split(' ').at(-1))]));
}

export function namesIn(text) {
  return [...text.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) => name).sort();
}

/** The metrics that docs/metrics.md lists under these headings. */
export function documentedMetrics(...headings) {
  const page = readFileSync(new URL('../../docs/metrics.md', import.meta.url), 'utf8');
  const sections = page.split(/^#+ /m).filter((section) => headings.includes(section.split('\n')[0]));
  return [...sections.join('').matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name).sort();
}
