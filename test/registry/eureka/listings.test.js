import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { readApplications, readRecord } from '#core/eureka/read.js';
import { parseXml } from '#core/eureka/xml-read.js';
import { registrySchema } from '#core/settings/schema/registry.js';
import { Catalog } from '#registry/eureka/listings/catalog.js';
import { deflate, gzipOf, store } from '#registry/eureka/listings/gzip.js';
import { Printer } from '#registry/eureka/listings/printer.js';
import { JSON_SYNTAX, XML_SYNTAX } from '#registry/eureka/protocol/syntax.js';
import { Registry } from '#registry/table/registry.js';
import { ManualClock } from '../../support/clock.js';
import { eurekaInstance, startEurekaRegistry } from '../../support/eureka.js';
import { memoryLogger } from '../../support/log.js';

function setUp() {
  const clock = new ManualClock();
  const registry = new Registry(
    registrySchema.parse({ selfPreservation: { enabled: false } }),
    clock,
    memoryLogger(),
  );
  const catalog = new Catalog(registry, clock);
  const printer = new Printer(clock);
  const add = (app, id, fields) => registry.register(readRecord(eurekaInstance(app, id, fields), 0));
  const fetch = async (selection, { syntax = JSON_SYNTAX, gzip = false } = {}) => {
    const form = { syntax, compact: false };
    const bytes = gzip
      ? gunzipSync(await printer.zippedApplications(selection, form))
      : Buffer.concat(await printer.applications(selection, form));
    const text = bytes.toString();
    return readApplications(syntax === JSON_SYNTAX ? JSON.parse(text) : parseXml(text), 0);
  };
  return { clock, registry, catalog, printer, add, fetch };
}

const nameOf = ({ instance }) => `${instance.service}/${instance.id}`;
const summary = (records) =>
  [...records].map((record) => `${nameOf(record)} ${record.instance.status}`).sort();

function hashOf(records) {
  const statuses = [...records].map(({ instance }) => instance.status).sort();
  const count = (status) => statuses.filter((other) => other === status).length;
  return [...new Set(statuses)].map((status) => `${status}_${count(status)}_`).join('');
}

t.test('deltas applied equal the full list', async (t) => {
  const step = fc.record({
    act: fc.constantFrom('register', 'register', 'cancel', 'override', 'lift', 'wait'),
    service: fc.constantFrom('a', 'a-b', 'a.b', 'ab'),
    // Runs of ids long enough to split pages and to empty them.
    first: fc.nat(60),
    count: fc.constantFrom(1, 2, 45),
    status: fc.constantFrom('UP', 'DOWN', 'STARTING', 'OUT_OF_SERVICE'),
    gzip: fc.boolean(),
  });
  const property = fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 12 }), async (steps) => {
    const { clock, registry, catalog, add, fetch } = setUp();
    const copy = new Map();
    for (const { act, service, first, count, status, gzip } of steps) {
      for (let id = first; id < first + count; id++) {
        if (act === 'register')
          add(service, `${id}`, { status, leaseInfo: { durationInSecs: 100 + id * 3 } });
        if (act === 'cancel') registry.cancel(service, `${id}`);
        if (act === 'override' || act === 'lift')
          registry.setOverride(service, `${id}`, act === 'lift' ? null : status);
      }
      if (act === 'wait') clock.advance(120_000);
      const delta = await fetch(catalog.delta(), { gzip });
      for (const record of delta.records) {
        if (record.action === 'DELETED') copy.delete(nameOf(record));
        else copy.set(nameOf(record), record);
      }
      assert.deepEqual(summary(copy.values()), summary(registry.leases()));
      assert.equal(delta.hashcode, hashOf(copy.values()));
      assert.deepEqual(summary((await fetch(catalog.all(), { gzip })).records), summary(copy.values()));
      const own = [...copy.values()].filter(({ instance }) => instance.service === service);
      assert.deepEqual(
        summary(
          catalog
            .service(service)
            .flat()
            .map(({ lease }) => lease),
        ),
        summary(own),
      );
    }
  });
  await t.resolves(fc.assert(property, { seed: 3, numRuns: 25 }));
});

t.test('a delta fetched during writes describes one moment', async (t) => {
  const { registry, catalog, add, fetch, clock } = setUp();
  for (let id = 0; id < 150; id++) add(`s${id % 2}`, `${id}`);
  clock.advance(10);
  const fetching = fetch(catalog.delta(), { syntax: XML_SYNTAX, gzip: true });
  for (let id = 0; id < 150; id += 2) registry.setOverride('s0', `${id}`, 'DOWN');
  const { hashcode, records } = await fetching;
  t.same([hashcode, hashOf(records)], ['UP_150_', 'UP_150_']);
});

t.test('a service that spans pages is listed once', async (t) => {
  const { catalog, printer, add } = setUp();
  const form = { syntax: JSON_SYNTAX, compact: false };
  for (let id = 0; id < 400; id++) add(['a', 'b', 'b', 'c'][id % 4], `${id}`);
  const lone = JSON.parse(Buffer.concat(await printer.application(catalog.service('b'), form)));
  t.equal(lone.application.instance.length, 200);
  const { applications } = JSON.parse(Buffer.concat(await printer.applications(catalog.all(), form)));
  t.same(
    applications.application.map(({ name, instance }) => [name, instance.length]),
    [
      ['A', 100],
      ['B', 200],
      ['C', 100],
    ],
  );
});

t.test('a change rewrites one page, and lease timestamps catch up by themselves', async (t) => {
  const { clock, registry, catalog, printer, add, fetch } = setUp();
  for (let id = 0; id < 500; id++) add('a', `${id}`);
  const print = () => printer.applications(catalog.all(), { syntax: JSON_SYNTAX, compact: false });
  const before = new Set(await print());
  registry.setOverride('a', '250', 'DOWN');
  t.equal((await print()).slice(1, -1).filter((piece) => !before.has(piece)).length, 1);
  await fetch(catalog.all(), { gzip: true });
  clock.advance(31_000);
  registry.renew('a', '0');
  t.equal((await fetch(catalog.all(), { gzip: true })).records[0].renewedAt, clock.wallMs());
});

t.test('a change leaves the delta after three minutes, and each one advances its version', async (t) => {
  const { clock, catalog, add, fetch } = setUp();
  const { version } = catalog.delta();
  add('a', '1', { leaseInfo: { durationInSecs: 999 } });
  clock.advance(179_000);
  t.match(await fetch(catalog.delta()), { version: version + 1, records: { length: 1 } });
  clock.advance(3000);
  t.match(await fetch(catalog.delta()), { hashcode: 'UP_1_', records: { length: 0 } });
});

t.test('pieces compressed apart make one gzip stream', async (t) => {
  const pieces = fc.array(fc.tuple(fc.uint8Array({ maxLength: 3000, size: 'max' }), fc.boolean()), {
    maxLength: 5,
  });
  const property = fc.property(pieces, (parts) => {
    const stream = gzipOf(parts.map(([bytes, plain]) => (plain ? store : deflate)(Buffer.from(bytes))));
    return gunzipSync(stream).equals(Buffer.concat(parts.map(([bytes]) => bytes)));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 3, numRuns: 30 }));
});

t.test('a listing too large to join is streamed whole', async (t) => {
  const { api } = await startEurekaRegistry(t);
  for (let id = 0; id < 30; id++)
    await api.register('A', `${id}`, { metadata: { padding: 'é'.repeat(12_000) } });
  t.equal((await api.ids()).length, 30);
});
