import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { readApplications, readRecord } from '#core/eureka/read.js';
import { writeRecord } from '#core/eureka/write.js';
import { parseXml } from '#core/eureka/xml-read.js';
import { escapeName } from '#core/eureka/xml-text.js';
import { writeXml } from '#core/eureka/xml-write.js';
import { STATUSES } from '#core/instance.js';
import { eurekaInstance, MY_OWN } from '../../support/eureka.js';

const RUNS = { seed: 3, numRuns: 150 };
const asJson = (value) => JSON.parse(JSON.stringify(value));
const throughJson = (record) => readRecord(asJson(writeRecord(record)), 0);
const throughXml = (record) => readRecord(parseXml(writeXml('instance', writeRecord(record))).instance, 0);

const awkward = fc.constantFrom(
  ...'_$-.:/@<>&"\' \t\r\n1aZé中ж😀',
  '__',
  '_-',
  '_.0041',
  '&amp;',
  '&#65;',
  ']]>',
);
const text = fc.oneof(
  fc.string({ unit: awkward, maxLength: 6 }),
  fc.string({ unit: 'grapheme', maxLength: 4 }),
);
const word = text.filter((value) => value !== '');
const key = fc.oneof(
  word,
  fc.constantFrom('__proto__', 'constructor', 'toString', 'metadata', '#text', 'instance'),
);
const map = fc.array(fc.tuple(key, text), { maxLength: 4 }).map(Object.fromEntries);
const port = fc.record({ $: fc.nat(65_535), '@enabled': fc.constantFrom('true', 'false') });
const seconds = fc.integer({ min: 1, max: 2 ** 31 - 1 });
const stamp = fc.maxSafeNat();
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });

/** Any instance document in the form that a server writes. */
const documents = fc
  .record({
    instanceId: optional(text),
    hostName: word,
    app: fc.stringMatching(/^[A-Z0-9_.-]{1,8}$/),
    ipAddr: word,
    sid: optional(text),
    status: fc.constantFrom(...STATUSES),
    overriddenStatus: fc.constantFrom(...STATUSES),
    port,
    securePort: port,
    countryId: fc.integer(),
    dataCenterInfo: fc.oneof(
      fc.constant(MY_OWN),
      map.map((metadata) => ({
        '@class': 'com.netflix.appinfo.AmazonInfo',
        name: 'Amazon',
        metadata: { ...metadata, 'instance-id': 'i-1' },
      })),
    ),
    leaseInfo: fc.record({
      renewalIntervalInSecs: seconds,
      durationInSecs: seconds,
      registrationTimestamp: stamp,
      lastRenewalTimestamp: stamp,
      evictionTimestamp: stamp,
      serviceUpTimestamp: stamp,
    }),
    metadata: map.map((entries) =>
      Object.keys(entries).length > 0 ? entries : { '@class': 'java.util.Collections$EmptyMap' },
    ),
    appGroupName: optional(fc.constant('GROUP')),
    homePageUrl: optional(text),
    statusPageUrl: optional(text),
    healthCheckUrl: optional(text),
    secureHealthCheckUrl: optional(text),
    vipAddress: optional(text),
    secureVipAddress: optional(text),
    isCoordinatingDiscoveryServer: fc.constant('false'),
    lastUpdatedTimestamp: stamp.map(String),
    lastDirtyTimestamp: stamp.map(String),
    actionType: fc.constantFrom('ADDED', 'MODIFIED', 'DELETED'),
    asgName: optional(text),
  })
  .map(asJson);

t.test('every field of a record survives JSON and XML, in order', async (t) => {
  const property = fc.property(documents, (document) => {
    const record = readRecord(document, 0);
    const written = [record, throughJson(record), throughXml(record)].map((each) =>
      JSON.stringify(writeRecord(each)),
    );
    return written.every((json) => json === JSON.stringify(document));
  });
  t.doesNotThrow(() => fc.assert(property, RUNS));
});

t.test("a native instance comes back from Eureka's dialect as it was", async (t) => {
  const instances = fc.record({
    id: word,
    service: fc.stringMatching(/^[a-z0-9-]{1,8}$/),
    host: fc.constantFrom('10.0.0.1', '::1', 'orders.internal'),
    port: fc.nat(65_535),
    secure: fc.boolean(),
    status: fc.constantFrom(...STATUSES),
    suspect: fc.constant(false),
    zone: fc.option(word),
    weight: fc.constantFrom(0, 0.5, 1, 20),
    metadata: map,
  });
  const lease = readRecord(eurekaInstance('A', 'a'), 0);
  const property = fc.property(instances.map(asJson), (instance) =>
    [throughJson, throughXml].every((trip) =>
      isDeepStrictEqual(trip({ ...lease, instance }).instance, instance),
    ),
  );
  t.doesNotThrow(() => fc.assert(property, RUNS));
});

const read = (fields) => readRecord(asJson(eurekaInstance('CART', 'a', fields)), 7);

t.test('a port may be a number, a string or an object', async (t) => {
  for (const port of [81, '81', { $: 81 }, { $: '81', '@enabled': true }, { $: 81, '@enabled': 'TRUE' }]) {
    t.same(writeRecord(read({ port })).port, { $: 81, '@enabled': 'true' }, JSON.stringify(port));
  }
  t.match(read({ securePort: { $: 8443, '@enabled': 'true' } }).instance, { port: 8443, secure: true });
  t.match(read({ securePort: 8443 }).instance, { port: 8080, secure: false });
});

t.test("what a client leaves out gets Eureka's defaults", async (t) => {
  const record = read({
    port: null,
    status: null,
    sid: 'na',
    metadata: null,
    leaseInfo: { durationInSecs: 0 },
  });
  t.match(record, { durationMs: 90_000, renewalIntervalMs: 30_000, dirtyAt: 7, override: null });
  t.match(record.instance, { port: 7001, status: 'UP', weight: 1, zone: null });
  t.equal(writeRecord(record).sid, undefined);
  t.equal(read({ status: 'sleepy' }).instance.status, 'UNKNOWN');
  t.equal(read({ overriddenStatus: 'UNKNOWN', overriddenstatus: 'DOWN' }).override, 'DOWN');
});

t.test('the id, zone and weight are found where Eureka and Spring look for them', async (t) => {
  const amazon = { name: 'Amazon', metadata: { 'instance-id': 'i-9', 'availability-zone': 'eu-1a' } };
  t.match(read({ instanceId: '', dataCenterInfo: amazon }).instance, { id: 'i-9', zone: 'eu-1a' });
  t.equal(read({ instanceId: null }).instance.id, '127.0.0.1');
  t.equal(read({ instanceId: null, metadata: { instanceId: 'x' } }).instance.id, '127.0.0.1:x');
  t.match(read({ metadata: { zone: 'b', weight: 3 } }).instance, { zone: 'b', weight: 3 });
  t.equal(read({ metadata: { weight: 'heavy' } }).instance.weight, 1);
});

t.test('fields outside the schema are dropped', async (t) => {
  const written = JSON.stringify(
    writeRecord(read({ extra: { a: 1 }, dataCenterInfo: { ...MY_OWN, extra: 1 } })),
  );
  t.notMatch(written, 'extra');
});

t.test('XML stays well-formed whatever the metadata holds', async (t) => {
  t.same(['a_b', 'a/b', '1$', 'a:b', 'a.b-c'].map(escapeName), [
    'a__b',
    'a_.002fb',
    '_.0031_-',
    'a_.003ab',
    'a.b-c',
  ]);
  const record = read({ metadata: { '': 'nameless', bell: '\u0007\ud800' } });
  t.same(throughXml(record).instance.metadata, { bell: '\ufffd\ufffd' });
});

t.test('XML is read as clients write it', async (t) => {
  const { instance } = parseXml(`<?xml version="1.0"?>
    <instance> <!-- from a template -->
      <hostName>h</hostName><app>a</app><ipAddr>i</ipAddr><status>down</status><port> 81 </port>
      <dataCenterInfo><name>MyOwn</name></dataCenterInfo><leaseInfo/>
      <metadata><a_b><![CDATA[<&amp;>]]></a_b><c>&#x41;</c></metadata>
    </instance>`);
  t.match(readRecord(instance, 0).instance, {
    status: 'DOWN',
    port: 81,
    metadata: { a_b: '<&amp;>', c: 'A' },
  });
  t.throws(() => parseXml('<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>'), /DOCTYPE/);
  t.throws(() => parseXml('<a><b></a>'));
  t.throws(() => parseXml(`${'<a>'.repeat(100)}${'</a>'.repeat(100)}`), /nested/);
});

t.test('one instance encoded as an object is still a list, and a bad record hides no other', async (t) => {
  const lone = { application: { name: 'A', instance: eurekaInstance('A', 'a') } };
  t.match(readApplications({ applications: lone }, 0).records, [{ instance: { id: 'a' } }]);
  const mixed = {
    application: [
      { name: 'A', instance: [eurekaInstance('A', 'a', { port: 1e6 }), eurekaInstance('A', 'b')] },
    ],
  };
  t.match(readApplications({ applications: mixed }, 0), {
    records: [{ instance: { id: 'b' } }],
    problems: [/"A": Invalid port/],
  });
});
