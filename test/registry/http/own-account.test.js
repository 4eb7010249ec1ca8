// Every field of both APIs, tried by an account that may register one service.
import t from 'tap';
import { writeRecord } from '#core/eureka/write.js';
import { TEXT_FIELDS } from '#core/eureka-details.js';
import { vipsOf } from '#core/instance.js';
import { paths } from '#core/protocol.js';
import { registrationBody } from '#registry/api/bodies.js';
import { EurekaApi, eurekaInstance } from '../../support/eureka.js';
import { startNode } from '../support.js';

const accounts = {
  orders: { token: 'orders', register: ['orders', 'orders-*'] },
  ops: { token: 'ops', admin: true },
};
const [ORDERS, OPS] = ['orders', 'ops'].map((token) => ({ authorization: `Bearer ${token}` }));

async function start(t) {
  const node = await startNode(t, { access: { accounts, anonymousRead: true } });
  const [own, ops] = [ORDERS, OPS].map((headers) => new EurekaApi(`${node.url}/eureka`, headers));
  const enlist = (fields) =>
    own.send('POST', 'apps/ORDERS', { body: { instance: eurekaInstance('ORDERS', 'mine', fields) } });
  return { ...node, own, ops, enlist };
}

t.test("no field puts an account's instance where callers look for another service", async (t) => {
  const node = await start(t);
  await node.ops.register('BILLING', 'billing', { hostName: 'billing', secureVipAddress: 'billing' });
  const foundAsBilling = async () => {
    // Netflix's client indexes the whole list itself: by application, and by each VIP address in upper case.
    const indexed = (await node.own.list('apps')).filter(({ app, vipAddress, secureVipAddress }) =>
      `${app},${vipAddress},${secureVipAddress}`.toUpperCase().split(',').includes('BILLING'),
    );
    const looked = [
      ...(await node.own.list('vips/billing')),
      ...(await node.own.list('svips/billing')),
      (await node.own.send('GET', 'instances/billing')).json.instance,
    ];
    const native = (await node.send('GET', paths.service('billing'))).body.instances;
    return [
      ...[...indexed, ...looked].map(({ app, hostName, status }) => `${app} ${hostName} ${status}`),
      ...native.map(({ service, host, status }) => `${service.toUpperCase()} ${host} ${status}`),
    ];
  };
  const expected = Array(5).fill('BILLING billing UP');
  const names = ['billing', 'BILLING', 'orders,billing'];
  const everyField = Object.keys(writeRecord({ instance: { service: '', host: '', metadata: {} } }));
  t.ok(TEXT_FIELDS.every((field) => everyField.includes(field)));

  const refused = new Set();
  for (const field of everyField) {
    for (const name of names) {
      const value = field === 'metadata' ? { vipAddress: name, app: name, instanceId: name } : name;
      const { status, text } = await node.enlist({ [field]: value });
      if (status === 403)
        refused.add(field) && t.match(text, /add \\"billing\\" to the account's `register`/);
    }
    t.strictSame(await foundAsBilling(), expected, `Eureka's ${field}`);
  }
  t.strictSame([...refused], ['vipAddress', 'secureVipAddress']);

  for (const field of [
    ...Object.keys(registrationBody.shape),
    'service',
    'vipAddress',
    'eureka',
    'override',
  ]) {
    const value = field === 'metadata' || field === 'eureka' ? { vipAddress: 'billing' } : 'billing';
    await node.send('POST', paths.instances('orders'), { id: 'native', port: 1, [field]: value }, ORDERS);
    t.strictSame(await foundAsBilling(), expected, `the native ${field}`);
  }

  await node.own.send('PUT', 'apps/ORDERS/mine/metadata?vipAddress=billing&app=billing');
  await node.send('PATCH', paths.metadata('orders', 'mine'), { vipAddress: 'billing' }, ORDERS);
  await node.enlist({ hostName: 'billing' });
  t.strictSame(await foundAsBilling(), expected, "nor do metadata edits, or a claim to a live one's address");
  for (const method of ['PUT', 'DELETE']) {
    t.equal(await node.own.status(method, 'apps/BILLING/billing/status?value=DOWN'), 403);
  }
});

t.test('a name that matches its pattern hides no other behind a space', async (t) => {
  const node = await start(t);
  await node.enlist({ vipAddress: 'orders-x billing, orders' });
  t.strictSame(vipsOf(await node.get('orders', 'mine')).plain, ['orders-x billing', 'orders']);
});

t.test("an account sets its own status, and neither sets nor lifts an operator's", async (t) => {
  const node = await start(t);
  const state = async () => {
    const { status, override } = await node.get('orders', 'mine');
    return `${status} ${override}`;
  };
  const say = (method, value) => node.own.status(method, `apps/ORDERS/mine/status?value=${value}`);
  await node.enlist({ status: 'STARTING' });
  t.strictSame([await say('PUT', 'UP'), await state()], [200, 'UP null']);
  t.strictSame([await say('PUT', 'OUT_OF_SERVICE'), await state()], [200, 'OUT_OF_SERVICE null']);
  t.strictSame([await say('DELETE', 'UP'), await state()], [200, 'UP null']);
  for (const field of ['overriddenStatus', 'overriddenstatus']) {
    await node.enlist({ [field]: 'DOWN' });
    t.equal(await state(), 'DOWN null', field);
  }

  await node.enlist();
  await node.send('PUT', paths.override('orders', 'mine'), { status: 'OUT_OF_SERVICE', keep: '1h' }, OPS);
  const attempts = {
    'saying UP': () => say('PUT', 'UP'),
    'lifting it': async () => t.equal(await say('DELETE', 'UP'), 403),
    'lifting it natively': () => node.send('DELETE', paths.override('orders', 'mine'), undefined, ORDERS),
    'planting another': () => node.enlist({ overriddenStatus: 'UP' }),
    'a heartbeat': () => node.own.send('PUT', 'apps/ORDERS/mine?status=UP&overriddenstatus=UP'),
    'saying UNKNOWN': async () => (await say('PUT', 'UNKNOWN')) && node.enlist(),
    'leaving and returning': async () => (await node.own.send('DELETE', 'apps/ORDERS/mine')) && node.enlist(),
  };
  for (const [name, attempt] of Object.entries(attempts)) {
    await attempt();
    t.equal(await state(), 'OUT_OF_SERVICE OUT_OF_SERVICE', name);
  }

  await node.send('PUT', paths.override('orders', 'mine'), { status: 'UP' }, OPS);
  await node.send('POST', paths.drain('orders', 'mine'), undefined, ORDERS);
  t.equal(await state(), 'DOWN UP', 'it can still drain under an override of UP');
});
