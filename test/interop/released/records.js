// Registrations that use every stored field, and the ways to write and read them over HTTP.
import { EurekaApi } from '../../support/eureka.js';
import { assertKept } from './promise.js';

/** What each node notes for itself: when and how it last heard of an instance. */
const NODE_LOCAL = new Set(['renewedAt', 'lastRenewalTimestamp', 'lastUpdatedTimestamp', 'actionType']);

export async function send(url, method = 'GET', body = undefined) {
  const response = await fetch(url, { method, body: JSON.stringify(body) });
  const text = await response.text();
  if (!response.ok) throw new Error(`${method} ${url} gave ${response.status}: ${text}`);
  return text === '' ? undefined : JSON.parse(text);
}

export const instanceUrl = (registry, service, id) =>
  `${registry.url}/v1/services/${service}/instances/${encodeURIComponent(id)}`;

/** Leaves five instances in `service`, two of them with an override. */
export async function fill(registry, service) {
  const at = (id) => instanceUrl(registry, service, id);
  const plain = { host: '127.0.0.1', port: 3001, lease: '1h' };
  const details = { secure: true, zone: 'east', weight: 7, metadata: { note: 'naïve "text"\n✓' } };
  await send(at('full/é 1'), 'PUT', { ...plain, ...details });
  await send(`${at('full/é 1')}/metadata`, 'PATCH', { edited: 'later' });
  await send(at('starting'), 'PUT', { ...plain, port: 3002, status: 'STARTING' });
  await send(at('held'), 'PUT', { ...plain, port: 3003 });
  await send(`${at('held')}/status`, 'PUT', { status: 'OUT_OF_SERVICE' });
  await send(at('gone'), 'PUT', { ...plain, port: 3004 });
  await send(at('gone'), 'DELETE');

  const eureka = new EurekaApi(`${registry.url}/eureka`);
  const app = service.toUpperCase();
  const fields = {
    metadata: { 'management.port': '9090' },
    healthCheckUrl: 'http://127.0.0.1:9090/health',
    leaseInfo: { durationInSecs: 3600, renewalIntervalInSecs: 600 },
  };
  await eureka.register(app, 'spring', fields);
  await eureka.register(app, 'spring-held', fields);
  await send(`${eureka.url}/apps/${app}/spring-held/status?value=OUT_OF_SERVICE`, 'PUT');
}

const byKey = (key, items) => Object.fromEntries(items.map((item) => [item[key], item]));

/** What both APIs say of a service, by instance id. */
export async function recordsOf(registry, service) {
  const { instances } = await send(`${registry.url}/v1/services/${service}`);
  const { json } = await new EurekaApi(`${registry.url}/eureka`).send('GET', `apps/${service}`);
  const text = JSON.stringify({
    native: byKey('id', instances),
    eureka: byKey('instanceId', json.application.instance),
  });
  return JSON.parse(text, (key, value) => (NODE_LOCAL.has(key) ? undefined : value));
}

/** Every leaf of a document as `path = value`. */
export function leavesOf(value, path = '') {
  if (typeof value !== 'object' || value === null) return [`${path} = ${JSON.stringify(value)}`];
  return Object.entries(value).flatMap(([key, inner]) => leavesOf(inner, `${path}/${key}`));
}

/** Takes `recordsOf` by the name of each of two builds. Today's may say more of an instance, and nothing else. */
export function assertSameRecords(t, { today, ...others }) {
  const [released] = Object.values(others);
  t.strictSame(Object.keys(today.native).sort(), ['full/é 1', 'held', 'spring', 'spring-held', 'starting']);
  // The marker of empty metadata is no stored value, and gives way to a weight of 1 that is now listed.
  const stored = leavesOf(released).filter((leaf) => !leaf.includes('/metadata/@class = '));
  assertKept(t, stored, leavesOf(today), 'values');
}
