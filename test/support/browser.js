import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

/** Debian's Chromium, headless and kept off the network. */
export function launchBrowser() {
  const candidates = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = candidates.find(existsSync);
  if (executablePath === undefined) throw new Error('These tests need chromium on the PATH.');
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic', '--disable-sync'] });
}

/** `problems` collects script errors, breaches of the security policy, reloads and requests to other origins. */
export const visitor = (browser) => async (t, url, options) => {
  const page = await browser.newPage(options);
  t.teardown(() => page.close());
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy|Trusted/.test(message.text()) && problems.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(url);
  page.on('load', () => problems.push('reloaded'));
  return { page, problems, shows: (text) => page.getByText(text).first().waitFor() };
};

export const scrollsSideways = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth > innerWidth);
