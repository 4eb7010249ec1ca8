import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { loadSettings } from '#core/settings/load.js';
import { explainOffline, requireListedFilters } from '#gateway/explain/offline.js';
import { reviewGateway } from '#gateway/explain/review.js';
import { settingsFolder } from '../support/settings.js';

// Files of real applications. They name real hosts, so they are parsed and nothing is started.
const FOLDER = fileURLToPath(new URL('../../../shared/reference/cloud-gateway-configs/', import.meta.url));

/** Requests, and the target and path that each leads to, or the status that the gateway answers with. */
const EXPECTED = {
  'composite.yml': {
    '/product-composite/1': 'product-composite /product-composite/1',
    '/openapi/ui': 'product-composite /openapi/ui',
    '/eureka/api/apps': 'http://localhost:8761 /eureka/apps',
    '/eureka/web/': 'http://localhost:8761 /',
    '/eureka/css/a.css': 'http://localhost:8761 /eureka/css/a.css',
    'http://im.a.teapot:8080/headerrouting': 'http://httpstat.us /418',
    'http://im.a.teapot/headerrouting': 'http://httpstat.us /501',
    '/orders/1': 404,
  },
  'guide.yml': { '/ui': 'http://localhost:8081 /', '/resource/a?b': 'http://localhost:9000 /a?b', '/': 404 },
  'limiter.yml': { '/anything': 'http://httpbin.org:80 /anything' },
  'petclinic.yml': {
    '/api/vet/vets': 'vets-service /vets',
    '/api/genai/chat': 'genai-service /chat',
    '/api': 404,
  },
  'rewrites.yml': {
    '/employee/1': 'employee-service /1',
    '/v3/api-docs/employee': 'http://localhost:8060 /employee/v3/api-docs',
    '/ORDERS/1': 'orders /1',
    '/orders/1': 404,
  },
  'stores.yml': { '/stores/1': 'stores /stores/1', '/': 302, '/other': 404 },
};

async function outcome(loaded, url) {
  const found = await explainOffline(loaded, ['orders'], { method: 'GET', url, headers: {} });
  return found.status ?? found.redirect?.status ?? `${found.service ?? found.url} ${found.path}`;
}

for (const name of readdirSync(FOLDER).filter((name) => !name.endsWith('.md'))) {
  t.test(name, async (t) => {
    const loaded = await loadSettings({ file: FOLDER + name, env: {} });
    reviewGateway(loaded);
    for (const [url, expected] of Object.entries(EXPECTED[name]))
      t.equal(await outcome(loaded, url), expected, url);
    const { gateway, services } = (await settingsFolder(t).reprinted(loaded)).settings;
    t.strictSame(
      { gateway, services },
      { gateway: loaded.settings.gateway, services: loaded.settings.services },
      'printed',
    );
    const started = requireListedFilters(loaded);
    if (name === 'limiter.yml')
      await t.rejects(started, /limiter\.yml:14: .* needs the filter hostAddrKeyResolver/);
    else await t.resolves(started);
  });
}
