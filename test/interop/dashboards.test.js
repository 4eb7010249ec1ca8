import t from 'tap';
import { Pool } from 'undici';
import { startRegistry } from 'waypost/registry';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { launchBrowser, scrollsSideways, visitor } from '../support/browser.js';
import { gatewayFor } from '../support/gateway.js';
import { memoryLogger } from '../support/log.js';
import { startEcho, startServer } from '../support/servers.js';

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

t.setTimeout(180_000);
const browser = await launchBrowser();
t.teardown(() => browser.close());

const visit = visitor(browser);

async function registryFor(t, settings) {
  const registry = await startRegistry({ port: 0, logger: memoryLogger(), ...settings });
  const pool = new Pool(registry.url, { connections: 8 });
  t.teardown(() => pool.destroy().then(() => registry.close()));
  const send = async (method, path, body) => {
    const headers = { 'content-type': 'application/json', authorization: 'Bearer the-admin-token' };
    return (
      await pool.request({ method, path: `/v1/services/${path}`, headers, body: JSON.stringify(body) })
    ).body.text();
  };
  const add = (service, id, rest) =>
    send('POST', `${service}/instances`, { id, port: 3001, lease: '1h', ...rest });
  return { ...registry, send, add };
}

const rowOf = (page, id) => page.getByRole('row').filter({ hasText: id });

t.test('an instance appears, drains and vanishes without a reload, by keyboard', async (t) => {
  const { url, send, add } = await registryFor(t);
  const { page, problems, shows } = await visit(t, url);
  await shows('Nothing is registered yet');

  await add('orders', 'first', { zone: 'east' });
  await add('orders', 'second');
  const row = rowOf(page, 'first');
  await row.getByRole('button', { name: 'Drain first' }).waitFor();
  t.match(await row.innerText(), /first.*127\.0\.0\.1:3001.*Up.*east.*\d+ s ago/s);

  for (const key of ['/', 'Tab', 'Tab', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await row.getByText('Out of service').waitFor();
  await shows('orders was overridden to OUT_OF_SERVICE');
  t.equal(JSON.parse(await send('GET', 'orders/instances/first')).status, 'OUT_OF_SERVICE');

  const asked = page.waitForEvent('dialog').then((dialog) => dialog.dismiss().then(() => dialog.message()));
  await row.getByRole('button', { name: 'Restore first' }).waitFor();
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  t.match(await asked, /last instance of orders/, 'it asks before draining the last one');
  for (const key of ['Shift+Tab', 'Shift+Tab', 'Enter']) await page.keyboard.press(key);
  await shows('2 of 2 up');

  await send('DELETE', 'orders/instances/first', {});
  await row.waitFor({ state: 'detached' });
  await shows('orders left');
  t.strictSame(problems, []);
});

t.test('markup stays text, and nothing overflows a phone', async (t) => {
  const { url, add } = await registryFor(t);
  await add('__proto__', '<i>id</i>', {
    zone: '<u>zone</u>',
    metadata: { '<s>key</s>': MARKUP, long: 'x'.repeat(900) },
  });
  const { page, problems, shows } = await visit(t, url, { viewport: { width: 320, height: 640 } });
  await shows(`<s>key</s>=${MARKUP}`);
  t.match(await page.locator('#services').innerText(), /__proto__.*<i>id<\/i>.*<u>zone<\/u>/s);
  t.equal(await page.locator('main :is(img, b, i, u, s)').count(), 0);
  t.equal(await scrollsSideways(page), false);
  t.strictSame(problems, []);
});

t.test('follows the system’s theme, until switched', async (t) => {
  const { url } = await registryFor(t);
  const { page, shows } = await visit(t, url, { colorScheme: 'dark' });
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  await shows('Live');
  t.equal(await isDark(), true);
  await page.getByRole('button', { name: /light and dark/ }).click();
  await page.reload();
  t.equal(await isDark(), false);
});

t.test('says when the registry is gone, and follows the one that comes back', async (t) => {
  const port = await freePort();
  const first = await registryFor(t, { port });
  await first.add('orders', 'before');
  const { page, problems, shows } = await visit(t, first.url);
  await rowOf(page, 'before').waitFor();
  await first.close();
  await shows('The registry cannot be reached.');
  t.equal(await rowOf(page, 'before').count(), 1, 'the last list stays on show');

  await (await registryFor(t, { port })).add('orders', 'after');
  await rowOf(page, 'after').waitFor();
  await page.getByText('Live', { exact: true }).waitFor();
  t.equal(await rowOf(page, 'before').count(), 0);
  t.strictSame(problems, []);
});

t.test('asks for credentials, and offers a drain only to those allowed', async (t) => {
  const accounts = {
    viewer: { password: 'pässword', read: true },
    root: { token: 'the-admin-token', admin: true },
  };
  const { url, add } = await registryFor(t, { access: { accounts, anonymousRead: false } });
  await add('orders', 'first');
  const { page, shows } = await visit(t, url);
  const signIn = async (user, secret) => {
    await page.getByLabel('User').fill(user);
    await page.getByLabel('Password or token').fill(secret);
    await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
  };
  await signIn('viewer', 'wrong');
  await shows('That was not accepted.');
  await signIn('viewer', 'pässword');
  await rowOf(page, 'first').getByText('ago').waitFor();
  t.equal(await page.getByRole('button', { name: 'Drain' }).count(), 0);
  await page.getByRole('button', { name: 'Sign in' }).click();
  await signIn('', 'the-admin-token');
  await t.resolves(page.getByRole('button', { name: 'Drain first' }).waitFor());
});

t.test('a drain can be kept', async (t) => {
  const { url, send, add } = await registryFor(t);
  for (const id of ['first', 'second']) await add('orders', id);
  const { page } = await visit(t, url);
  await page.getByLabel('How long a drain').selectOption('1h');
  await page.getByRole('button', { name: 'Drain first' }).click();
  await rowOf(page, 'first').getByText('Out of service').waitFor();
  t.equal(JSON.parse(await send('GET', 'orders/instances/first')).keepMs, 3_600_000);
});

t.test('stays responsive at 10,000 instances, during churn', { timeout: 120_000 }, async (t) => {
  const { url, add } = await registryFor(t);
  // One service has half of them, and 500 services share the rest.
  const put = (n, version) =>
    add(n % 2 ? 'big' : `service-${n % 1000}`, `node-${n}-x`, { metadata: { version } });
  const putMany = (count, version) => Promise.all(Array.from({ length: count }, (_, n) => put(n, version)));
  await putMany(10_000, 'old');
  const { page, problems, shows } = await visit(t, url);
  await shows('of 10,000 registered');
  t.ok((await page.getByRole('row').count()) < 200, 'only a part is drawn');

  // Processor time, unlike time on the clock, does not depend on what else this machine is doing.
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Performance.enable', { timeDomain: 'threadTicks' });
  const busyMs = async () =>
    (await devtools.send('Performance.getMetrics')).metrics.find(({ name }) => name === 'TaskDuration')
      .value * 1000;
  await putMany(1000, 'new');
  const churnMs = await busyMs();
  const search = 'node-9999-x';
  await page.locator('#search').pressSequentially(search);
  const perKeyMs = ((await busyMs()) - churnMs) / search.length;
  t.comment(`${churnMs.toFixed(0)} ms of work for 1,000 changes, ${perKeyMs.toFixed(0)} ms per key typed`);
  t.ok(perKeyMs < 200, 'a key is answered within the 200 ms that count as good for an interaction');
  t.match(await page.locator('tbody th').allInnerTexts(), [/^node-9999-x/]);

  await page.locator('#search').fill('big version=new');
  await shows('Show more (492)');
  await page.getByRole('button', { name: 'Show more (492)' }).click();
  t.equal(await page.locator('tbody tr').count(), 58);
  t.strictSame(problems, []);
});

t.test('the gateway’s page shows routes, traffic and breakers, and explains a URL', async (t) => {
  const orders = [await startEcho(t), await startEcho(t)];
  const broken = await startServer(t, (_request, response) => response.writeHead(503).end());
  const gateway = await gatewayFor(
    t,
    { orders, broken },
    {
      admin: { token: 'the-admin-token' },
      routes: { shop: { path: '/shop/**', service: 'orders' } },
      services: { orders: { rule: 'round-robin' }, broken: { breaker: { minCalls: 1, openFor: '1h' } } },
    },
  );
  const { page, problems, shows } = await visit(t, gateway.adminUrl, {
    viewport: { width: 320, height: 640 },
  });
  await page.getByLabel('Admin token').fill('the-admin-token');
  await page.keyboard.press('Enter');
  await shows('No calls yet');
  t.strictSame(problems.splice(0), ['reloaded'], 'signing in reloads');
  t.match(await page.locator('#routes').innerText(), /\/shop\/\*\*\s+orders/);

  for (const path of ['/shop/1', '/shop/2', '/broken/', '/broken/']) await gateway.send(path);
  const card = (name) => page.locator('.traffic').filter({ has: page.getByRole('heading', { name }) });
  await until(async () => /Breaker open.*Errors\s+100%/s.test(await card('broken').innerText()));
  await until(async () =>
    /Breaker closed.*Calls\s+0\.2\/s.*Errors\s+0%.*50%.*50%/s.test(await card('orders').innerText()),
  );
  const isUpperHalfDrawnOn = (canvas) => {
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height / 2);
    return data.some(Boolean);
  };
  t.ok(await card('orders').locator('canvas').first().evaluate(isUpperHalfDrawnOn), 'the chart moved');
  t.match(await card('broken').innerText(), /503 × 1\s+breaker open × 1/);
  await shows('The breaker of broken opened');

  await page.getByLabel('Path or URL').fill('/shop/<b>1</b>?x=1');
  await page.keyboard.press('Enter');
  await shows('Goes to orders');
  t.match(await page.locator('#explanation').innerText(), /Path sent\s+\/(<|%3C)b(>|%3E)1/);
  await page.getByLabel('Path or URL').fill('/nowhere');
  await page.keyboard.press('Enter');
  await shows('404: ');
  t.equal(await scrollsSideways(page), false);

  await gateway.close();
  await shows('The gateway cannot be reached.');
  t.strictSame(problems, []);
});

t.test(
  'a checked instance shows why it is down, and neither it nor a declared one a countdown',
  async (t) => {
    const { host, port } = await startServer(t, (_request, response) => response.writeHead(503).end());
    const { url, add } = await registryFor(t, { services: { orders: { id: 'legacy', host, port } } });
    await add('orders', 'probed', { port, check: { http: '/ready', interval: 500 } });
    const { page } = await visit(t, url);
    await rowOf(page, 'probed').getByText('its check failed: it answered 503 (GET /ready)').waitFor();
    await rowOf(page, 'legacy').getByText('declared').waitFor();
    for (const id of ['probed', 'legacy'])
      t.ok(await until(() => rowOf(page, id).locator('.meter').isHidden()));
  },
);
