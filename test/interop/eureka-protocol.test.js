import { inspect } from 'node:util';
import t from 'tap';
import { eurekaInstance, MY_OWN, startEurekaRegistry } from '../support/eureka.js';
import { startRealEureka } from './peers/support.js';

t.setTimeout(300_000);
const real = await startRealEureka(t);
const ours = await startEurekaRegistry(t);

const ID = 'n1:cart:8080';
const INSTANCE = `apps/CART/${ID}`;
const XML = { 'content-type': 'application/xml', accept: 'application/xml' };
const PEER = { 'x-netflix-discovery-replication': 'true' };
const AMAZON = { '@class': 'com.netflix.appinfo.AmazonInfo', name: 'Amazon' };

const post = (app, id, fields, headers) => [
  'POST',
  `apps/${app}`,
  { body: { instance: eurekaInstance(app, id, { lastDirtyTimestamp: '1000', ...fields }) }, headers },
];
const item = (action, fields) => ({
  action,
  appName: 'PEERED',
  id: 'p',
  lastDirtyTimestamp: 1000,
  ...fields,
});
const batch = (...replicationList) => ['POST', 'peerreplication/batch/', { body: { replicationList } }];

const EVERY_FIELD = {
  sid: 'legacy',
  status: 'STARTING',
  securePort: { $: '8443', '@enabled': true },
  countryId: 7,
  leaseInfo: { renewalIntervalInSecs: 20, durationInSecs: 600, registrationTimestamp: 1 },
  metadata: { build_tag: 'r7', 'a/b$': '<"it\'s" & more>', '1st': '', größe: '中', count: 3 },
  appGroupName: 'shop',
  homePageUrl: 'http://n1:8080/',
  statusPageUrl: 'http://n1:8080/info?a=1&b=2',
  healthCheckUrl: 'http://n1:8080/health',
  secureHealthCheckUrl: 'https://n1:8443/health',
  vipAddress: 'cart',
  secureVipAddress: 'safe-cart',
  asgName: 'cart-v1',
  notInTheSchema: 'dropped',
};

const XML_INSTANCE = `<instance><instanceId/><hostName>x1</hostName><app>xml</app><ipAddr>192.0.2.1</ipAddr>
  <status>up</status><port>81</port><securePort>444</securePort><vipAddress>cart</vipAddress>
  <dataCenterInfo><name>MyOwn</name></dataCenterInfo><lastDirtyTimestamp>1000</lastDirtyTimestamp>
  <leaseInfo><renewalIntervalInSecs>0</renewalIntervalInSecs><durationInSecs>0</durationInSecs></leaseInfo>
  <metadata><a__b>1 &lt; 2</a__b><lone_one>x</lone_one></metadata></instance>`;

/** After each of these, every read below is compared. */
const SCRIPT = [
  ['PUT', INSTANCE],
  ['DELETE', INSTANCE],
  ['PUT', `${INSTANCE}/status?value=DOWN`],
  ['DELETE', `${INSTANCE}/status`],
  ['PUT', `${INSTANCE}/metadata?a=b`],
  post('cart', ID, EVERY_FIELD),
  post('CART', ID, { ...EVERY_FIELD, status: 'UP', lastDirtyTimestamp: 2000 }),
  post('CART', ID, { ...EVERY_FIELD, status: 'DOWN', lastDirtyTimestamp: 1500 }),
  post('CART', ID, { ...EVERY_FIELD, status: 'OUT_OF_SERVICE', lastDirtyTimestamp: 2000 }),
  post('CART', 'second', { port: undefined, metadata: {} }),
  ['POST', 'v2/apps/XML/', { body: XML_INSTANCE, headers: XML }],
  post('AWS', undefined, { dataCenterInfo: { ...AMAZON, metadata: { 'instance-id': 'i-1' } } }),
  post('AWS', 'named', { dataCenterInfo: { ...AMAZON, metadata: { 'availability-zone': 'z' } } }),
  post('OLD', undefined, { metadata: { instanceId: 'old:1' } }),
  post('ODD', 'odd', { status: 'SLEEPY', dataCenterInfo: { ...MY_OWN, name: 'Netflix' } }),
  ['PUT', 'apps/ODD/odd'],
  post('HELD', 'held', { overriddenstatus: 'OUT_OF_SERVICE' }),

  ['PUT', `apps/cart/${encodeURIComponent(ID)}?status=DOWN&lastDirtyTimestamp=2000`, { body: {} }],
  ['PUT', `${INSTANCE}?lastDirtyTimestamp=1`],
  ['PUT', `${INSTANCE}?lastDirtyTimestamp=3000`],
  ['PUT', `${INSTANCE}?lastDirtyTimestamp=1`, { headers: PEER }],

  ['PUT', `${INSTANCE}/status?value=UP`],
  ['DELETE', `${INSTANCE}/status?value=DOWN`],
  ['PUT', `${INSTANCE}/status?value=OUT_OF_SERVICE&lastDirtyTimestamp=2500`],
  ['PUT', `${INSTANCE}?status=UP`],
  post('CART', ID, { ...EVERY_FIELD, status: 'UP', lastDirtyTimestamp: 3000 }),
  post('CART', ID, { ...EVERY_FIELD, status: 'DOWN', lastDirtyTimestamp: 4000 }),
  post('CART', ID, { ...EVERY_FIELD, status: 'UP', lastDirtyTimestamp: 5000 }),
  ['DELETE', `${INSTANCE}/status?value=UP`],
  post('CART', ID, { ...EVERY_FIELD, status: 'STARTING', lastDirtyTimestamp: 6000 }),
  ['PUT', `${INSTANCE}/status?value=UP`],
  ['PUT', `${INSTANCE}/metadata?build_tag=r8&new=a%20b&new=ignored`],
  ['PUT', 'apps/CART/second/metadata?first=1'],

  post('CART', undefined, { hostName: undefined }),
  post('CART', 'bad', { hostName: '' }),
  post('CART', 'bad', { ipAddr: null }),
  post('CART', 'bad', { app: '' }),
  post('CART', 'bad', { app: 'shop' }),
  post('CART', 'bad', { dataCenterInfo: undefined }),
  post('CART', 'bad', { dataCenterInfo: { '@class': MY_OWN['@class'] } }),
  ['POST', 'apps/CART', { body: '{' }],
  ['POST', 'apps/CART', { body: '<instance', headers: XML }],
  ['POST', 'apps/CART', { body: 'text', headers: { 'content-type': 'text/plain' } }],
  ['PUT', 'asg/cart-v1/status?value=DISABLED'],

  batch(
    item('Heartbeat'),
    item('Register', { instanceInfo: eurekaInstance('PEERED', 'p', { lastDirtyTimestamp: 1000 }) }),
  ),
  batch(
    item('Heartbeat'),
    item('Heartbeat', { lastDirtyTimestamp: 1 }),
    item('Heartbeat', { lastDirtyTimestamp: 9999 }),
  ),
  batch(item('StatusUpdate', { status: 'OUT_OF_SERVICE' })),
  batch(item('DeleteStatusOverride', { status: 'UP' })),
  batch(item('Cancel'), item('Cancel')),

  ['DELETE', INSTANCE],
  ['DELETE', 'apps/CART/second'],
  post('CART', ID, {}),
];

const LISTS = ['apps', 'v2/apps/', 'apps/delta', 'apps/cart', 'vips/cart', 'vips/CART', 'svips/safe-cart'];
const READS = [
  ...[...LISTS, INSTANCE, `instances/${ID}`].flatMap((path) => [
    ['GET', path],
    ['GET', path, { headers: { accept: undefined } }],
  ]),
  ['GET', 'apps', { headers: { 'accept-encoding': 'gzip' } }],
  ['GET', 'apps/CART', { headers: { 'x-eureka-accept': 'compact' } }],
  ['GET', 'apps/CART', { headers: { 'x-eureka-accept': 'compact', accept: '*/*' } }],
];

const sorted = (items) =>
  items
    .map((each) => [JSON.stringify(each), each])
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, each]) => each);

/** Keeps field order and types. Lists and metadata have no order in Eureka. */
function comparableJson(text) {
  const unordered = (key, value) => {
    if (key === 'metadata') return Object.fromEntries(sorted(Object.entries(value)));
    return Array.isArray(value) && key !== 'responseList' ? sorted(value) : value;
  };
  return JSON.stringify(JSON.parse(text, unordered));
}

function comparableXml(text) {
  const sortRuns = (xml, element) => {
    const one = `<(${element})>(?:(?!<\\/?(?:instance|application)>).|<instance>.*?</instance>)*?</\\1>`;
    return xml.replace(new RegExp(`(?:${one})+`, 'g'), (run) =>
      run.match(new RegExp(one, 'g')).sort().join(''),
    );
  };
  const flat = text.replace(/>\s*\n\s*</g, '><').replace(/(?<=<metadata>).*?(?=<\/metadata>)/g, (entries) =>
    entries
      .match(/<[^>]+>[^<]*<[^>]+>/g)
      .sort()
      .join(''),
  );
  return sortRuns(sortRuns(flat, 'instance'), 'application');
}

/** What must be the same: all but the times, the delta's counter, and the wording of the servlet's error pages. */
function comparable([, path], { status, headers, text }) {
  const errorPage = status >= 400 && /"status":4\d\d|Whitelabel|<Map>/.test(text);
  if (errorPage || text === '') return { status };
  const timeless = text
    .replace(/\b1\d{12}\b/g, '1')
    .replace(path === 'apps/delta' ? /(?<=versions__delta(?:":"|>))\d+/ : /^$/, '1');
  if (status === 400) return { status, text };
  const body = text.startsWith('{') ? comparableJson(timeless) : comparableXml(timeless);
  return { status, type: headers['content-type'].split(';')[0], encoding: headers['content-encoding'], body };
}

const askBoth = (request) => Promise.all([ours, real].map(({ api }) => api.send(...request)));

/** Eureka's XML for a single instance calls OUT_OF_SERVICE and UNKNOWN "DOWN". Waypost does not. */
const withXmlQuirk = (answer) => ({
  ...answer,
  text: answer.text.replace(/^(<instance>.*<status>)(OUT_OF_SERVICE|UNKNOWN)/, '$1DOWN'),
});

t.test('one series of requests gets the same answers from both servers', async (t) => {
  for (const [index, write] of SCRIPT.entries()) {
    const answers = [{}, {}];
    for (const request of [write, ...READS]) {
      const [found, wanted] = await askBoth(request);
      const name = `${request[0]} ${request[1]} ${inspect(request[2]?.headers)}`;
      const pair = [comparable(request, withXmlQuirk(found)), comparable(request, wanted)];
      if (JSON.stringify(pair[0]) !== JSON.stringify(pair[1])) [answers[0][name], answers[1][name]] = pair;
    }
    if (!t.strictSame(answers[0], answers[1], `${index}: ${write[0]} ${write[1]}`)) return;
  }
});

t.test('the documented differences are real', async (t) => {
  const both = async (request, pick = ({ status }) => status) => (await askBoth(request)).map(pick);
  const statusOf = (id) => both(['GET', `apps/DIFF/${id}`], ({ json }) => json.instance.status);
  await askBoth(post('DIFF', 'a', { vipAddress: 'one,two' }));

  t.same(
    await both(['PUT', 'apps/DIFF/none'], ({ text }) => text === ''),
    [true, false],
    'a 404 has no body',
  );
  t.same(await both(['PUT', 'apps/DIFF/a/status?value=up']), [400, 500], 'a bad status');
  t.same(await both(['PUT', 'apps/DIFF/a?lastDirtyTimestamp=x']), [400, 500], 'a bad timestamp');
  t.same(await both(post('DIFF', 'b', { port: 80 })), [204, 400], 'a bare port');
  t.same(await both(post('DIFF', 'c', { port: { $: 'eighty' } })), [400, 204], 'a port that is no number');
  t.same(
    await both(['GET', 'apps', { headers: { accept: 'text/plain' } }]),
    [200, 406],
    'another media type',
  );

  t.same(await both(post('DIFF', 'e', { dataCenterInfo: { name: 'MyOwn' } })), [204, 400], 'no class');
  t.same(
    await both(
      batch(item('StatusUpdate', { status: undefined, appName: 'DIFF', id: 'a' })),
      ({ json }) => json.responseList[0].statusCode,
    ),
    [400, 500],
    'a bad item',
  );

  await askBoth(post('DIFF', 'f', { metadata: { 'a:b': '\u0001' } }));
  const metadataXml = ({ text }) => /<metadata>\s*(.*?)\s*<\/metadata>/s.exec(text)[1];
  t.same(await both(['GET', 'apps/DIFF/f', { headers: XML }], metadataXml), [
    '<a_.003ab>\ufffd</a_.003ab>',
    '<a:b>&#x1;</a:b>',
  ]);
  await askBoth(['PUT', 'apps/DIFF/f/status?value=UNKNOWN']);
  await askBoth(post('DIFF', 'f', {}));
  t.same(await both(['PUT', 'apps/DIFF/f']), [200, 404], 'an override of UNKNOWN');

  await askBoth(['PUT', 'apps/DIFF/a']);
  const ahead = ({ json }) => json.instance.leaseInfo.lastRenewalTimestamp > Date.now();
  t.same(await both(['GET', 'apps/DIFF/a'], ahead), [false, true], 'the time of the last renewal');

  await askBoth(['PUT', 'apps/DIFF/a/status?value=OUT_OF_SERVICE']);
  const xmlStatus = ({ text }) => /<status>(\w+)/.exec(text)[1];
  t.same(
    await both(['GET', 'apps/DIFF/a', { headers: XML }], xmlStatus),
    ['OUT_OF_SERVICE', 'DOWN'],
    'XML status',
  );
  await askBoth(['DELETE', 'apps/DIFF/a/status']);
  t.same(await statusOf('a'), ['UP', 'UNKNOWN'], 'deleting an override');

  await askBoth(post('DIFF', 'd', { status: 'STARTING' }));
  await askBoth(['PUT', 'apps/DIFF/d/status?value=OUT_OF_SERVICE']);
  t.same(await statusOf('d'), ['STARTING', 'OUT_OF_SERVICE'], 'an override on an instance that is not UP');
});
