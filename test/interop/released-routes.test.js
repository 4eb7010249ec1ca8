// Each route that a release served gives the same kind of answer today, and its metrics keep their names.
import t from 'tap';
import { until } from '#harness/until.js';
import { eurekaInstance } from '../support/eureka.js';
import { startServer } from '../support/servers.js';
import { releases, today } from './released/builds.js';
import { startGateway, startRegistry, startSidecar } from './released/programs.js';
import { assertKept } from './released/promise.js';
import { instanceUrl, send } from './released/records.js';
import { newDemands, schemaFacts } from './released/schema-facts.js';

const nodeFlags = ['--import', new URL('released/print-routes.js', import.meta.url).href];
const upstream = await startServer(t, (_request, response) => response.end());
const { port } = new URL(upstream.url);
const record = { host: '127.0.0.1', port: Number(port), lease: '1h', zone: 'east', metadata: { a: 'b' } };

/** What a route needs besides its path in order to succeed. */
const INPUTS = [
  [/^POST \/v1.*instances$|^PUT \/v1.*:id$/, { body: record }],
  [/^PATCH .*metadata$/, { body: { a: 'c' } }],
  [/^PUT \/v1.*status$/, { body: { status: 'DOWN' } }],
  [/^PUT \/eureka.*status$/, { query: '?value=DOWN' }],
  [/^POST \/eureka.*:service$/, { body: { instance: eurekaInstance('ORDERS', 'a') } }],
  [/batch$/, { body: { replicationList: [] } }],
  [/explain$/, { query: '?path=/shop/1' }],
];

async function startAll(t, build) {
  const registry = await startRegistry(t, build, { nodeFlags });
  await send(instanceUrl(registry, 'orders', 'a'), 'PUT', record);
  const flags = ['--registry', registry.url];
  const settings = {
    gateway: { routes: { shop: { service: 'orders', rateLimit: { limit: 9, window: '1m' } } } },
  };
  const [gateway, sidecar] = await Promise.all([
    startGateway(t, build, { nodeFlags, flags, settings }),
    startSidecar(t, build, { nodeFlags, flags: [...flags, '--service', 'python', '--service-port', port] }),
  ]);
  for (const url of [`${gateway.url}/shop/1`, `${sidecar.url}/orders/1`])
    await until(async () => (await fetch(url)).ok);
  return { registry, gateway: { ...gateway, url: gateway.adminUrl }, sidecar };
}

/** The files and data behind a dashboard belong to its page, and change with it. */
function routesOf({ program }) {
  const routes = [...program.output.matchAll(/^ROUTE (.*)$/gm)].map(([, route]) => route);
  return [...new Set(routes)].filter((route) => !/^HEAD | \/dashboard\//.test(route));
}

function shapeOf(value, path) {
  if (value === null) return [path];
  if (Array.isArray(value))
    return [path, `${path} is a list`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))];
  const inner = typeof value === 'object' ? Object.entries(value) : [];
  return [
    path,
    `${path} is a ${typeof value}`,
    ...inner.flatMap(([key, item]) => shapeOf(item, `${path}.${key}`)),
  ];
}

async function answerOf({ url }, route, watcher) {
  const [method, pattern] = route.split(' ');
  const { body, query = '' } = INPUTS.find(([routes]) => routes.test(route))?.[1] ?? {};
  const path = pattern.replace(/:(\w+)\??/g, (_, name) => ({ id: 'a', watcher })[name] ?? 'orders');
  const headers = { accept: 'application/json', ...(body && { 'content-type': 'application/json' }) };
  const response = await fetch(url + path + query, { method, headers, body: JSON.stringify(body) });
  // A missing route would answer the same, and so go unseen.
  if (response.status === 404) throw new Error(`${route} answers 404`);
  const type = response.headers.get('content-type')?.split(';')[0];
  const text = type === 'application/json' ? await response.text() : await response.body?.cancel();
  const shape = text && !route.endsWith('openapi.json') ? shapeOf(JSON.parse(text), `${route}: body`) : [];
  return [`${route} answers ${response.status} ${type}`, ...shape];
}

async function answersOf(server, routes) {
  const answers = [];
  for (const route of routes) answers.push(...(await answerOf(server, route)));
  return answers;
}

async function registryAnswersOf(registry, routes) {
  const answers = [];
  for (const route of routes) {
    await fetch(instanceUrl(registry, 'orders', 'a'), { method: 'DELETE' });
    await send(instanceUrl(registry, 'orders', 'a'), 'PUT', record);
    const stream = (await fetch(`${registry.url}/v1/watch?services=other&acknowledge=true`)).body.getReader();
    const [, watcher] = /"watcher":"([^"]+)"/.exec(Buffer.from((await stream.read()).value).toString());
    answers.push(...(await answerOf(registry, route, watcher)));
    await stream.cancel();
  }
  return answers;
}

async function metricsOf({ url }) {
  const text = await (await fetch(`${url}/metrics`)).text();
  const labels = [...text.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="/g)].map(([, label]) => `${name} by ${label}`),
  );
  return [...(text.match(/^# TYPE .*/gm) ?? []), ...labels];
}

async function openApiOf({ url }) {
  const document = await send(`${url}/v1/openapi.json`);
  const facts = { offers: [], demands: [] };
  const factsOf = (part, name) => schemaFacts(part?.content?.['application/json']?.schema, document, name);
  for (const [path, operations] of Object.entries(document.paths)) {
    for (const [method, { operationId, parameters = [], requestBody, responses }] of Object.entries(
      operations,
    )) {
      const route = `${method} ${path}`;
      const input = factsOf(requestBody, `${route} body`);
      facts.demands.push(...input.demands);
      facts.offers.push(`${route} is ${operationId}`, ...input.offers);
      facts.offers.push(...parameters.map(({ name }) => `${route} takes ${name}`));
      for (const [status, response] of Object.entries(responses)) {
        const { offers, demands } = factsOf(response, `${route} ${status}`);
        facts.offers.push(`${route} ${status}`, ...offers);
        facts.offers.push(...demands.map(({ parent, key }) => `${parent} always has ${key}`));
      }
    }
  }
  return facts;
}

for (const release of releases) {
  t.test(`the routes of ${release.name}`, async (t) => {
    const [was, now] = await Promise.all([release, today].map((build) => startAll(t, build)));
    const both = (name, read, ...rest) => Promise.all([was, now].map((all) => read(all[name], ...rest)));

    for (const name of ['registry', 'gateway'])
      assertKept(t, ...(await both(name, metricsOf)), `metrics and labels of the ${name}`);

    const described = await both('registry', openApiOf);
    assertKept(t, ...described.map(({ offers }) => offers), 'facts of the OpenAPI document');
    t.strictSame(newDemands(...described), [], 'no request needs a new field');

    for (const [name, read] of [
      ['gateway', answersOf],
      ['sidecar', answersOf],
      ['registry', registryAnswersOf],
    ]) {
      const routes = routesOf(was[name]);
      assertKept(t, ...(await both(name, read, routes)), `facts of the ${name}’s ${routes.length} routes`);
    }
  });
}
