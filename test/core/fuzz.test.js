import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { readApplications, readRecord } from '#core/eureka/read.js';
import { writeRecord } from '#core/eureka/write.js';
import { parseXml } from '#core/eureka/xml-read.js';
import { writeXml } from '#core/eureka/xml-write.js';
import { EventParser } from '#core/event-parser.js';
import { readTrace, TRACE_HEADERS, traceHeaders } from '#core/telemetry/propagation.js';
import { damaged, fuzz, soup } from '../support/fuzz.js';

t.test('the event stream, wherever it is split', async (t) => {
  const pieces = [
    'data',
    'data:',
    'data: ',
    'event:',
    'id:',
    ':',
    'a',
    'é',
    '😀',
    '\n',
    '\n',
    '\n\n',
    '\r\n',
    '\r',
    '\ufeff',
  ];
  await fuzz(t, {
    runs: 400,
    inputs: fc.tuple(soup(pieces), fc.integer({ min: 1, max: 9 })),
    read([text, size]) {
      const bytes = Buffer.from(text);
      const parser = new EventParser();
      const events = [];
      for (let at = 0; at < bytes.length; at += size)
        events.push(...parser.push(bytes.subarray(at, at + size)));
      assert.deepEqual(events, new EventParser().push(bytes));
    },
  });
});

t.test('trace headers', async (t) => {
  const [traceId, spanId] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
  const junk = soup(['-', '0', '1', 'd', 'ff', 'F', ',', ' ', '0'.repeat(16), spanId]);
  const good = [`00-${traceId}-${spanId}-01`, `${traceId}-${spanId}-1`, traceId, spanId];
  const value = fc.oneof(junk, fc.constantFrom(...good), ...good.map((text) => damaged(text, junk)));
  await fuzz(t, {
    runs: 400,
    inputs: fc.dictionary(fc.constantFrom(...TRACE_HEADERS), value),
    read(headers) {
      const { parent } = readTrace(headers);
      if (parent === undefined) return;
      assert.match(`${parent.traceId}-${parent.spanId}`, /^(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}$/);
      for (const format of ['w3c', 'b3', 'b3-multi']) {
        assert.deepEqual(readTrace(traceHeaders({ ...parent, sampled: true }, [format])).parent, parent);
      }
    },
  });
});

const dataCenterInfo = { name: 'Amazon', metadata: { 'instance-id': 'i-1' } };
const instance = writeRecord(
  readRecord(
    { app: 'ORDERS', hostName: 'a.test', ipAddr: '10.0.0.1', metadata: { zone: 'a' }, dataCenterInfo },
    0,
  ),
);
const isRefusal = ({ code }) => code === 'WAYPOST_EUREKA_FORMAT';

/** What is accepted gets listed, so every client must be able to read it back. */
function readAndList(document) {
  const written = writeRecord(readRecord(document, 0));
  readRecord(JSON.parse(JSON.stringify(written)), 0);
  assert.doesNotThrow(() => parseXml(writeXml('instance', written)));
}

t.test('Eureka documents in JSON', async (t) => {
  const odd = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    soup(['1', '-', '.', ' ', 'true', 'UP', '[', ']', '\0', '\ud800']),
  );
  const keys = [
    '$',
    '@enabled',
    'name',
    'metadata',
    'durationInSecs',
    'weight',
    'zone',
    '',
    '__proto__',
    'toString',
  ];
  const value = fc.oneof(odd, fc.dictionary(fc.constantFrom(...keys), odd, { maxKeys: 3 }));
  await fuzz(t, {
    runs: 300,
    inputs: fc.dictionary(fc.constantFrom(...Object.keys(instance)), value, { maxKeys: 3 }),
    isRefusal,
    read(changes) {
      const document = { ...instance, ...changes };
      const application = { name: changes.app, instance: [document, instance] };
      assert.ok(readApplications({ applications: { application } }, 0).records.length > 0);
      readAndList(document);
    },
  });
});

t.test('Eureka documents in XML', async (t) => {
  // biome-ignore format: short items
  const pieces = ['<', '>', '/', '<a>', '</a>', '<a/>', '<a b="', '"', ' ', '&', '&amp;', '&#0;', '&#x110000;', '<![CDATA[', ']]>', '<!--', '-->', '<?', '?>', '<!DOCTYPE', '<__proto__/>', '_.0'];
  await fuzz(t, {
    runs: 300,
    inputs: damaged(writeXml('instance', instance), soup(pieces)),
    // The registry answers the parser's own plain errors as a body that cannot be parsed.
    isRefusal: (error) => isRefusal(error) || error.constructor === Error,
    read: (text) => readAndList(parseXml(text).instance),
  });
});
