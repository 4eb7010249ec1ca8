// The registry's page, as someone on call meets it. With SCREENSHOTS=folder it leaves pictures there.
import { join } from 'node:path';
import Fastify from 'fastify';
import t from 'tap';
import waypost from 'waypost/fastify';
import { startGateway } from 'waypost/gateway';
import { paths } from '#core/protocol.js';
import { freePort } from '#harness/processes.js';
import { startNode } from '../registry/support.js';
import { launchBrowser, scrollsSideways, visitor } from '../support/browser.js';
import { memoryLogger } from '../support/log.js';

t.setTimeout(180_000);
const browser = await launchBrowser();
t.teardown(() => browser.close());
const visit = visitor(browser);

async function photograph(page, name) {
  if (process.env.SCREENSHOTS === undefined) return;
  const usual = page.viewportSize();
  for (const [look, colorScheme, viewport] of [
    ['light', 'light', usual],
    ['dark', 'dark', usual],
    ['phone', 'light', { width: 375, height: 700 }],
  ]) {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });
    for (let refresh = 0; refresh < 2; refresh++) await page.waitForResponse(/dashboard\/(state|traffic)/);
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${look}.png`), fullPage: true });
  }
  await page.setViewportSize(usual);
}

/** The gateway calls checkout, which calls users and stock. */
async function startShop(t) {
  const registry = await startNode(t);
  const shop = { registry, stockFails: false };
  const serve = async (service, id, handler) => {
    const app = Fastify();
    await app.register(waypost, { registry: registry.url, service, id, logger: memoryLogger() });
    app.get('/', (_request, reply) => handler(reply, app.waypost));
    await app.listen({ host: '127.0.0.1', port: 0 });
    t.teardown(() => app.close());
  };
  await serve('stock', 'stock-1', (reply) => reply.code(shop.stockFails ? 500 : 200).send());
  for (const id of ['users-1', 'users-2']) await serve('users', id, (reply) => reply.send());
  await serve('checkout', 'checkout-1', async (reply, client) => {
    const answers = await Promise.all(['stock', 'users'].map((name) => client.fetch(`http://${name}/`)));
    return reply.code(answers.every(({ ok }) => ok) ? 200 : 500).send();
  });
  const admin = { port: await freePort() };
  shop.gateway = await startGateway({ port: 0, admin, registry: registry.url, logger: memoryLogger() });
  const traffic = setInterval(() => {
    for (const name of ['checkout', 'users'])
      fetch(`${shop.gateway.url}/${name}/`).then((r) => r.text(), String);
  }, 100);
  t.teardown(() => {
    clearInterval(traffic);
    return shop.gateway.close();
  });
  return shop;
}

t.test(
  'the first screen names stock and its instance, with those affected, and clears after it heals',
  async (t) => {
    const shop = await startShop(t);
    const { page, problems } = await visit(t, shop.registry.url, { viewport: { width: 1280, height: 720 } });
    const banner = page.locator('#problems li');
    const onMap = (name) => page.locator('#map a').filter({ hasText: name });
    for (const name of ['gateway', 'stock']) await onMap(name).waitFor();
    t.equal(await banner.count(), 0);

    shop.stockFails = true;
    await banner.filter({ hasText: 'Affected: checkout, gateway' }).waitFor({ timeout: 15_000 });
    t.match(await banner.allInnerTexts(), {
      length: 1,
      0: /^Likely cause\s+stock fails \d+%.*Failing: stock-1/s,
    });
    const { y, height } = await banner.boundingBox();
    t.ok(y + height < 720, 'without scrolling');
    await onMap('stock').getByText('likely cause').waitFor();
    t.match(await page.locator('#map a').allInnerTexts(), [
      /gateway\s+affected/,
      /checkout\s+affected/,
      /stock/,
      /^users$/,
    ]);
    await photograph(page, 'registry');

    await onMap('stock').click();
    await page
      .locator('#callers')
      .getByRole('row')
      .filter({ hasText: /checkout.*Failing: stock-1/ })
      .waitFor();
    t.equal(new URL(page.url()).hash, '#service=stock');
    await photograph(page, 'service');
    await page.goBack();
    t.equal(await page.locator('#other-page').getAttribute('href'), `${shop.gateway.adminUrl}/`);

    const gateway = await visit(t, shop.gateway.adminUrl);
    const card = gateway.page.locator('.traffic').filter({ hasText: 'checkout-1' });
    await card.getByText(/^500 × /).waitFor();
    t.match(await card.innerText(), /checkout-1.*[1-9]\d*% errors\s+[\d.]+ ms/s);
    t.equal(await card.getByRole('link').getAttribute('href'), `${shop.registry.url}/#service=checkout`);
    await photograph(gateway.page, 'gateway');

    shop.stockFails = false;
    await banner.waitFor({ state: 'detached', timeout: 40_000 });
    t.strictSame([...problems, ...gateway.problems], []);
  },
);

t.test('an instance has a page, with since, why, its events and its weight', async (t) => {
  const registry = await startNode(t);
  const id = 'a&b=#<i>c</i>';
  const reason = '<img src=x onerror="document.title=1">\u202e\x1b';
  await registry.register('stock', 'other', { port: 1 });
  await registry.register('stock', id, { status: 'DOWN', reason });
  const services = [
    { service: 'stock', calls: 9, errors: 9, instances: [{ id: '<b>x</b>', calls: 9, errors: 9 }] },
  ];
  const report = () =>
    registry.send('POST', paths.reports('<u>caller'), { process: 'p', periodMs: 1000, services });
  const reporting = setInterval(() => report().catch(String), 1000);
  t.teardown(() => clearInterval(reporting));
  const { page, problems, shows } = await visit(t, registry.url, { viewport: { width: 320, height: 640 } });
  await page.locator('#services').getByRole('link', { name: id }).click();
  await page.reload();
  problems.length = 0;
  await shows(/^for \d+ s: <img src=x onerror="document.title=1">\\u202e\\u001b$/);
  await page.locator('#callers').getByText('<u>caller').waitFor();
  t.equal(await page.locator('#services tbody tr').count(), 1);
  await page.getByLabel('Its weight').fill('0.2');
  await page.keyboard.press('Enter');
  await shows('stock has weight 0.2, from 1');
  t.equal(await page.locator('#events li').count(), 2, 'only its own events');
  t.equal(await page.locator('main :is(img, b, i, u)').count(), 0);
  t.equal(await scrollsSideways(page), false);
  await photograph(page, 'instance');
  t.strictSame(problems, []);
});

t.test(
  'a service that loses its last instance turns the page red, and a large map stays small',
  async (t) => {
    const registry = await startNode(t);
    const names = Array.from({ length: 200 }, (_, n) => `service-${n}`);
    const report = (caller, called) => {
      const services = called.map((service) => ({ service, calls: 0, errors: 0 }));
      return registry.send('POST', paths.reports(caller), { process: 'p', periodMs: 1000, services });
    };
    await registry.register('service-7', 'only');
    const { page, problems, shows } = await visit(t, registry.url);
    await shows('1 of 1 up');
    await Promise.all([report('gateway', names), report('service-7', names.slice(20, 60))]);
    await registry.cancel('service-7', 'only');
    await shows(/^No instances since .*its last instance, only, left/);
    await shows('1 with no instance up');
    await shows('to and from service-7, less 33 quieter neighbours');
    t.match(await page.locator('#problems').innerText(), /service-7 has no instance up.*Affected: gateway/s);
    t.equal(await page.locator('#map a').count(), 9);
    await photograph(page, 'large');
    t.strictSame(problems, []);
  },
);
