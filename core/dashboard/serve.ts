import { readdir, readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FastifyInstance, FastifyReply, RouteShorthandOptions } from 'fastify';
import { LOGO, type Page, pageHtml } from './frame.js';
import { SHARED_STYLE } from './style.js';

/** Where tsconfig.browser.json puts the modules that browsers load. */
const SCRIPTS_FOLDER = fileURLToPath(new URL('../../browser', import.meta.url));

/** Trusted Types make the browser itself refuse to turn any string into markup. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

interface Asset {
  readonly type: string;
  readonly text: string;
}

/** Serves a page at `/` and its files under `/dashboard/assets/`. They hold no data, so `options` leaves them open. */
export function serveDashboard(app: FastifyInstance, page: Page, options: RouteShorthandOptions): void {
  let assets: Map<string, Asset> | undefined;
  app.get('/', { ...options }, async (_request, reply) =>
    send(reply, { type: 'text/html', text: pageHtml(page) }),
  );
  app.get<{ Params: { '*': string } }>('/dashboard/assets/*', { ...options }, async ({ params }, reply) => {
    assets ??= await loadAssets(page);
    const asset = assets.get(params['*']);
    return asset === undefined ? reply.callNotFound() : send(reply, asset);
  });
}

/** A caller's path is only ever a key into this map, never a file name. */
async function loadAssets(page: Page): Promise<Map<string, Asset>> {
  const assets = new Map([
    ['style.css', { type: 'text/css', text: SHARED_STYLE + page.style }],
    ['logo.svg', { type: 'image/svg+xml', text: LOGO }],
  ]);
  for (const file of await readdir(SCRIPTS_FOLDER, { recursive: true })) {
    if (!file.endsWith('.js')) continue;
    const text = await readFile(join(SCRIPTS_FOLDER, file), 'utf8');
    assets.set(file.replaceAll(sep, '/'), { type: 'text/javascript', text });
  }
  for (const file of page.libraries ?? []) {
    const text = await readFile(createRequire(import.meta.url).resolve(file), 'utf8');
    assets.set(file, { type: file.endsWith('.css') ? 'text/css' : 'text/javascript', text });
  }
  return assets;
}

function send(reply: FastifyReply, { type, text }: Asset): FastifyReply {
  return reply
    .type(`${type}; charset=utf-8`)
    .headers({
      'content-security-policy': CONTENT_SECURITY_POLICY,
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'same-origin',
      'cache-control': 'no-cache',
    })
    .send(text);
}
