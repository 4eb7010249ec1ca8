import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import packets from 'dns-packet';
import t from 'tap';
import { HostNames } from '#core/host-names.js';
import { registrySchema } from '#core/settings/schema/registry.js';
import { until } from '#harness/until.js';
import { startDns } from '#registry/dns/server.js';
import { Registry } from '#registry/table/registry.js';
import { instanceAt } from '../support/calls.js';
import { ManualClock, seededRandom } from '../support/clock.js';
import { memoryLogger } from '../support/log.js';
import { startNode } from './support.js';

const ORDERS = 'orders.waypost.internal';
const EDNS = (udpPayloadSize, more) => ({
  additionals: [{ type: 'OPT', name: '.', udpPayloadSize, ...more }],
});
const query = (name, type = 'A', more = {}) => ({ id: 7, questions: [{ name, type }], ...more });

async function startZone(t, options = {}) {
  const [clock, logger] = [new ManualClock(), memoryLogger()];
  const settings = registrySchema.parse({ ...options, dns: { port: 0, ...options.dns } });
  const registry = new Registry(settings, clock, logger);
  const zone = { clock, logger, registry, isReady: true, lookups: [] };
  const hostNames = new HostNames(clock, (name) => zone.lookups.push(name) && zone.resolve(name));
  const context = { registry, settings, clock, logger, hostNames, isReady: () => zone.isReady };
  const { port, close } = await startDns(settings.dns, context);
  const socket = createSocket('udp4');
  t.teardown(() => Promise.all([close(), socket.close()]));
  const send = (message) => socket.send(message, port, '127.0.0.1');
  const exchange = async (message) => {
    send(message);
    const [reply] = await once(socket, 'message');
    return { ...packets.decode(reply), bytes: reply.length };
  };
  const ask = (...question) => exchange(packets.encode(query(...question)));
  return Object.assign(zone, {
    port,
    socket,
    send,
    exchange,
    ask,
    data: async (...question) => (await ask(...question)).answers.map(({ data }) => data).sort(),
    add: (host, port, extra) =>
      registry.register({
        instance: instanceAt({ host, port }, { id: `${host}:${port}`, ...extra }),
        durationMs: 3_600_000,
        renewalIntervalMs: 60_000,
      }),
  });
}

t.test("the system's own client finds a service, and DNS is off unless asked for", async (t) => {
  t.equal((await startNode(t)).dnsPort, undefined);
  const node = await startNode(t, { dns: { port: 0 } });
  await node.register('orders', 'a', { host: '10.0.0.5', port: 3001, weight: 3 });
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${node.dnsPort}`]);
  const [srv] = await resolver.resolveSrv('_orders._tcp.waypost.internal');
  t.has(srv, { port: 3001, weight: 3 });
  t.strictSame(await resolver.resolve4(srv.name), ['10.0.0.5']);
  t.match((await node.send('GET', '/metrics')).body, 'waypost_registry_dns_queries_total{rcode="NOERROR"} 2');
  await t.rejects(startNode(t, { dns: { port: node.dnsPort } }), /DNS cannot listen on .* already in use/);
});

t.test('records are those of usable instances, and follow each change', async (t) => {
  const zone = await startZone(t);
  zone.add('10.0.0.1', 1, { weight: 0.5 });
  zone.add('10.0.0.1', 2, { weight: 2 });
  zone.add('::ffff:10.0.0.2', 3);
  zone.add('fd00:0::1', 4);
  zone.add('10.0.0.3', 5, { weight: 0 });
  zone.add('10.0.0.4', 6, { status: 'STARTING' });
  zone.add('pod-7', 7, { eureka: { ipAddr: '10.0.0.7', port: {}, securePort: {} } });
  t.strictSame(await zone.data(ORDERS), ['10.0.0.1', '10.0.0.2', '10.0.0.7']);
  t.strictSame(await zone.data(ORDERS, 'AAAA'), ['fd00::1']);

  const { answers, additionals } = await zone.ask(`_orders._tcp.waypost.internal`, 'SRV', EDNS(1232));
  const weights = Object.fromEntries(answers.map(({ data }) => [data.port, data.weight]));
  t.strictSame(weights, { 1: 50, 2: 200, 3: 100, 4: 100, 5: 0, 7: 100 });
  t.equal(additionals.length, 6, 'the address of each target, once, and EDNS');
  for (const { name, type, data } of additionals.slice(0, -1))
    t.strictSame(await zone.data(name, type), [data]);
  t.equal((await zone.ask(ORDERS, 'SRV')).answers.length, 6);

  const firsts = new Set();
  await until(async () => firsts.add((await zone.ask(ORDERS)).answers[0].data).size === 3, { intervalMs: 0 });
  zone.registry.setSuspect('orders', 'pod-7:7', true);
  zone.registry.setOverride('orders', '::ffff:10.0.0.2:3', 'OUT_OF_SERVICE');
  const name = 'OrDeRs.WayPost.INTERNAL';
  const reply = await zone.ask(name, 'A', { flags: packets.RECURSION_DESIRED });
  t.has(reply, { id: 7, flag_aa: true, flag_rd: true, flag_ra: false, questions: [{ name }] });
  t.strictSame(reply.answers, [{ name, type: 'A', ttl: 2, class: 'IN', flush: false, data: '10.0.0.1' }]);
});

t.test('no data, no such name, and what is refused', async (t) => {
  const zone = await startZone(t, { dns: { ttl: '3s' } });
  zone.add('10.0.0.1', 1);
  zone.add('10.0.0.1', 2, { service: 'down', status: 'DOWN' });
  zone.add('10.0.0.1', 3, { service: 'cart.shop' });
  const negatives = [
    ['NOERROR', 'orders.', 'AAAA'],
    ['NOERROR', 'orders.', 'UNKNOWN_65'],
    ['NOERROR', 'down.'],
    ['NOERROR', '_orders._tcp.'],
    ['NOERROR', '_tcp.'],
    ['NOERROR', 'shop.'],
    ['NOERROR', ''],
    ['NXDOMAIN', 'other.'],
    ['NXDOMAIN', 'x.orders.'],
    ['NXDOMAIN', '_orders._udp.', 'SRV'],
    ['NXDOMAIN', '10-0-0-256.addr.'],
    ['NXDOMAIN', 'localhost.host.'],
  ];
  for (const [rcode, labels, type] of negatives) {
    const reply = await zone.ask(`${labels}waypost.internal`, type);
    const soa = { type: 'SOA', name: 'waypost.internal', ttl: 3, data: { minimum: 3 } };
    t.has(reply, { rcode, answers: { length: 0 }, authorities: [soa] }, `${labels} ${type}`);
  }
  t.equal((await zone.ask('waypost.internal', 'SOA')).answers[0].type, 'SOA');
  zone.registry.cancel('cart.shop', '10.0.0.1:3');
  t.equal((await zone.ask('shop.waypost.internal')).rcode, 'NXDOMAIN');
  for (const question of [['example.test'], ['.'], ['notwaypost.internal'], ['waypost.internal', 'AXFR']])
    t.has(await zone.ask(...question), { rcode: 'REFUSED', flag_aa: false }, `${question}`);
  t.strictSame(zone.lookups, [], 'nothing was looked up for an asker');
  zone.isReady = false;
  t.equal((await zone.ask('other.waypost.internal')).rcode, 'SERVFAIL');
});

t.test("an instance's host name is looked up, and a failed lookup keeps its addresses", async (t) => {
  const zone = await startZone(t);
  zone.resolve = async () => ['10.0.0.1', '10.0.0.2'];
  zone.add('DB.test', 5432);
  const [{ target }] = await zone.data(ORDERS, 'SRV');
  t.strictSame(await zone.data(target), ['10.0.0.1', '10.0.0.2']);
  zone.resolve = async () => ['10.0.0.3'];
  zone.clock.advance(5000);
  await until(async () => String(await zone.data(ORDERS)) === '10.0.0.3');
  zone.resolve = () => Promise.reject(new Error('no'));
  zone.clock.advance(5000);
  for (let round = 0; round < 2; round++) t.strictSame(await zone.data(ORDERS), ['10.0.0.3']);
  t.equal(zone.lookups.length, 3);

  zone.resolve = () => new Promise(() => {});
  zone.add('slow.test', 1, { service: 'slow' });
  const reply = zone.ask('slow.waypost.internal');
  await until(() => zone.lookups.length === 4);
  zone.clock.advance(750);
  t.equal((await reply).rcode, 'SERVFAIL');
});

t.test('a host name that is seldom asked for is not answered from long ago', async (t) => {
  const zone = await startZone(t);
  zone.resolve = () => Promise.reject(Object.assign(new Error('later'), { code: 'EAI_AGAIN' }));
  zone.add('db.test', 5432);
  t.equal((await zone.ask(ORDERS)).rcode, 'SERVFAIL', 'a resolver that is away is not "no data"');
  for (const [name, address] of [
    [ORDERS, '10.0.0.1'],
    [ORDERS, '10.0.0.2'],
    ['db.test.host.waypost.internal', '10.0.0.3'],
  ]) {
    zone.resolve = async () => [address];
    zone.clock.advance(60_000);
    t.strictSame(await zone.data(name), [address]);
  }

  zone.resolve = () => new Promise(() => {});
  zone.clock.advance(60_000);
  const first = zone.data(ORDERS);
  await until(() => zone.lookups.length === 5);
  zone.clock.advance(750);
  t.strictSame(await first, ['10.0.0.3'], 'unless the resolver is slow');
  t.strictSame(await zone.data(ORDERS), ['10.0.0.3'], 'and then no other query waits for it');
});

t.test('an answer that does not fit is truncated, and TCP gives all of it', async (t) => {
  const zone = await startZone(t);
  for (let n = 0; n < 200; n++) zone.add(`10.0.1.${n}`, 80);
  for (const [more, most, count] of [
    [{}, 512, 29],
    [EDNS(100), 512, 28],
    [EDNS(1232), 1232, 73],
    [EDNS(4096), 4096, 200],
  ]) {
    const { bytes, answers, flag_tc } = await zone.ask(ORDERS, 'A', more);
    t.strictSame([bytes <= most, answers.length, flag_tc], [true, count, count < 200]);
  }
  const [opt] = (await zone.ask(ORDERS, 'A', EDNS(1232, { ednsVersion: 1 }))).additionals;
  t.has(opt, { extendedRcode: 1, ednsVersion: 0 }, 'BADVERS');

  const socket = connect(zone.port, '127.0.0.1').setNoDelay();
  const two = Buffer.concat(['SRV', 'A'].map((type) => packets.streamEncode(query(ORDERS, type))));
  await new Promise((written) => socket.write(two.subarray(0, 1), written));
  const replies = await buffer(socket.end(two.subarray(1)));
  const first = packets.streamDecode(replies);
  const second = packets.streamDecode(replies.subarray(2 + replies.readUInt16BE(0)));
  t.strictSame([first.answers.length, first.flag_tc, second.answers.length], [200, false, 200]);

  const idle = connect(zone.port, '127.0.0.1').resume();
  await until(() => zone.clock.advance(10_000) ?? idle.closed);
});

t.test('malformed packets', async (t) => {
  const zone = await startZone(t);
  zone.add('10.0.0.1', 1);
  const good = packets.encode(query(ORDERS, 'SRV', EDNS(1232)));
  const edited = (at, ...bytes) =>
    Buffer.concat([good.subarray(0, at), Buffer.from(bytes), good.subarray(at + bytes.length)]);
  // A NAPTR record that is cut short, which dns-packet reads again for each of the 65,535 that are promised.
  const endless = edited(6, 0xff, 0xff, 0, 0, 0, 0);
  endless.writeUInt16BE(35, good.length - 10);
  const cases = [
    [good.subarray(0, 20), 'FORMERR'],
    [Buffer.concat([endless, Buffer.from([0, 1, 0, 1])]), 'FORMERR'],
    [Buffer.concat([edited(good.length - 1, 12), Buffer.alloc(12, 3)]), 'NOERROR'],
    [edited(good.length - 1, 1), 'FORMERR'],
    [edited(12, 0xc0, 12), 'FORMERR'],
    [edited(4, 0, 2), 'FORMERR'],
    [edited(6, 0xff, 0xff), 'FORMERR'],
    [edited(2, 0x28), 'NOTIMP'],
    [edited(12, 14, ...Buffer.from('orders.')), 'REFUSED'],
  ];
  for (const [message, rcode] of cases) t.equal((await zone.exchange(message)).rcode, rcode);
  zone.send(good.subarray(0, 5));
  zone.send(edited(2, 0x80));
  t.equal((await zone.ask(ORDERS)).answers[0].type, 'A', 'a scrap and a response get no reply');

  const random = seededRandom(1);
  const below = (count) => Math.floor(random() * count);
  for (let round = 0; round < 300; round++) {
    zone.send(edited(3 + below(good.length - 3), below(256), below(256)));
    await once(zone.socket, 'message');
  }
  t.strictSame(zone.logger.lines, []);
});

t.test('with accounts, only the listed networks are answered', async (t) => {
  const access = { accounts: { ops: { token: 'x' } } };
  const cases = [
    [{ access }, 'REFUSED'],
    [{ access, dns: { allow: ['10.0.0.0/8', '::1'] } }, 'REFUSED'],
    [{ access, dns: { allow: '127.0.0.0/8' } }, 'NXDOMAIN'],
    [{ dns: { allow: '10.0.0.0/8' } }, 'REFUSED'],
    [{ dns: { allow: '::/0' } }, 'REFUSED'],
  ];
  for (const [options, rcode] of cases) {
    const zone = await startZone(t, options);
    t.equal((await zone.ask(ORDERS)).rcode, rcode);
    const overTcp = await buffer(connect(zone.port, '127.0.0.1').end(packets.streamEncode(query(ORDERS))));
    t.equal(packets.streamDecode(overTcp).rcode, rcode);
  }
  const { logger } = await startNode(t, { access, dns: { port: 0 } });
  t.match(logger.text, 'registry.dns.allow is empty');
});
