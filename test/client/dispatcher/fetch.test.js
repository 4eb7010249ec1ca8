import { Stream } from 'node:stream';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { request, FormData as UndiciFormData } from 'undici';
import { createClient, NoInstanceError, UnknownServiceError } from 'waypost/client';
import { codeOf, toError } from '#core/errors.js';
import { deadAddress } from '../../support/calls.js';
import { testRegistry } from '../../support/discovery.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho, startServer } from '../../support/servers.js';

function clientOf(t, servers, settings = {}, registry = { discover: false }) {
  const services = { orders: { servers: servers.map(({ address }) => address), ...settings } };
  const client = createClient({ logger: memoryLogger(), registry, services });
  t.teardown(client.close);
  return client;
}

t.test('fetch reads its second argument as the global one does', async (t) => {
  const echo = await startEcho(t);
  const client = clientOf(t, [echo]);
  const init = { method: 'PUT', headers: { 'x-tenant': 'a' }, body: 'kettle' };
  const seenBy = async (send, url, options) => {
    const { method, body, headers } = await (await send(url, options)).json();
    return [method, body, headers['x-tenant']];
  };
  for (const make of [() => null, () => new Request('http://elsewhere/', init), () => Object.create(init)]) {
    t.strictSame(await seenBy(client.fetch, 'http://orders/', make()), await seenBy(fetch, echo.url, make()));
  }
  const aborted = new Request('http://orders/', { signal: AbortSignal.abort() });
  await t.rejects(client.fetch('http://orders/', aborted), { name: 'AbortError' });
  await t.rejects(client.fetch('http://orders/', 'POST'), TypeError);
  // As `wanted && options` and `urls.map(client.fetch)` give.
  for (const none of [false, '', 0, 1]) t.equal((await client.fetch('http://orders/', none)).status, 200);
});

t.test('a wrapper’s own options are not taken for ours', async (t) => {
  let calls = 0;
  const failing = await startServer(t, (_request, response) => response.writeHead(503).end(String(++calls)));
  const client = clientOf(t, [failing]);
  for (const retry of [3, 1, { limit: 2 }, null]) {
    await client.fetch('http://orders/', { method: 'POST', retry, timeout: false });
  }
  t.equal(calls, 4, 'and a count of retries does not make a POST safe to repeat');
});

t.test('a redirect to the answering instance’s own address stays with the service', async (t) => {
  const other = await startEcho(t, 'other');
  const server = await startServer(t, ({ url, headers }, response) => {
    const location = {
      '/items': `http://${headers.host}/items/?a=%2F`,
      '/relative': `//${headers.host}/items/`,
      '/upgrade': `https://${headers.host}/`,
      '/leader': `${other.url}/`,
    }[url];
    if (location) response.writeHead(307, { location }).end();
    else response.end(`${url} ${headers.authorization}`);
  });
  const options = { method: 'POST', body: 'x', headers: { authorization: 'Bearer a' } };
  const client = clientOf(t, [server, other], {
    rule: (all) => all.find(({ instance }) => instance.port === server.port),
  });
  const followed = await client.fetch('http://orders/items', options);
  t.strictSame(
    [followed.url, await followed.text()],
    ['http://orders/items/?a=%2F', '/items/?a=%2F Bearer a'],
  );

  const locationOf = async (path, { dispatcher } = client, headers = {}) =>
    (await request(`http://orders${path}`, { dispatcher, headers })).headers.location;
  t.equal(await locationOf('/relative'), 'http://orders/items/');
  t.equal(await locationOf('/items', client, { host: 'shop.test' }), 'http://orders/items/?a=%2F');
  t.equal(await locationOf('/upgrade'), `https://${server.address}/`);
  t.equal(await locationOf('/leader'), `${other.url}/`, 'another instance is meant as itself');
  const sharing = clientOf(t, [server], { shareGets: true });
  t.strictSame(
    await Promise.all([locationOf('/relative', sharing), locationOf('/relative', sharing)]),
    Array(2).fill('http://orders/items/'),
  );
});

t.test('such a redirect is followed to the instance that gave it', async (t) => {
  const startWorker = (name) =>
    startServer(t, ({ method, url, headers }, response) => {
      if (method === 'GET') response.end(String(url === `/jobs/${name}?%C3%A9`));
      else response.writeHead(303, { location: `http://${headers.host}/jobs/${name}?%C3%A9#top` }).end();
    });
  const client = clientOf(t, [await startWorker('a'), await startWorker('b')], { rule: 'round-robin' });
  const { dispatcher } = client;
  for (const send of [client.fetch, client.fetch, fetch, fetch]) {
    t.equal(await (await send('http://orders/jobs', { method: 'POST', dispatcher })).text(), 'true');
  }
  const later = async () => (await fetch('http://orders/jobs/a?é', { dispatcher })).text();
  t.strictSame([await later(), await later()].sort(), ['false', 'true'], 'later calls are balanced');
});

t.test('another library’s form or blob follows redirects', async (t) => {
  const server = await startServer(t, async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    if (request.url === '/') response.end(`${request.method} ${body.includes('kettle')}`);
    else response.writeHead(Number(request.url.slice(1)), { location: '/' }).end();
  });
  const client = clientOf(t, [server]);
  const form = new UndiciFormData();
  form.set('item', 'kettle');
  const blob = { size: 6, type: '', stream: () => new Blob(['kettle']).stream() };
  for (const body of [form, blob]) {
    const sent = async (status) =>
      (await client.fetch(`http://orders/${status}`, { method: 'POST', body, keepalive: true })).text();
    t.strictSame([await sent(302), await sent(307)], ['GET false', 'POST true']);
  }
});

t.test('blobs and forms arrive whole, with their length', async (t) => {
  const echo = await startEcho(t);
  const { dispatcher, fetch } = clientOf(t, [echo]);
  const viaRequest = async (body) =>
    (await request('http://orders/', { method: 'POST', body, dispatcher })).body.json();
  const viaFetch = async (body) => (await fetch('http://orders/', { method: 'POST', body })).json();
  t.match(await viaRequest(new Blob(['é'], { type: 'text/x' })), {
    body: 'é',
    headers: { 'content-length': '2', 'content-type': 'text/x' },
  });
  for (const send of [viaRequest, viaFetch]) {
    const form = new UndiciFormData();
    form.set('say "é"', 'one\ntwo');
    form.set('file', new Blob(['a,b'], { type: 'text/csv' }), 'list.csv');
    const { body, headers } = await send(form);
    t.equal(Number(headers['content-length']), Buffer.byteLength(body));
    const read = await new Response(body, { headers }).formData();
    t.equal(read.get('say "é"'), 'one\r\ntwo');
    t.match(read.get('file'), { name: 'list.csv', type: 'text/csv', size: 3 });
  }

  const old = new Stream();
  const sent = viaRequest(old);
  old.emit('data', 'piped');
  old.emit('end');
  t.equal((await sent).body, 'piped');
});

t.test('values from another realm are known for what they are', async (t) => {
  const error = runInNewContext('Object.assign(new Error("refused"), { code: "ECONNREFUSED" })');
  t.equal(toError(error), error);
  t.equal(codeOf(error), 'ECONNREFUSED');
  const { dispatcher } = clientOf(t, [await startEcho(t)]);
  const body = runInNewContext('new Uint8Array([104, 105]).buffer');
  t.match(await (await request('http://orders/', { method: 'POST', body, dispatcher })).body.json(), {
    body: 'hi',
  });
});

t.test('required instances tell an unknown service from a registry never reached', async (t) => {
  const registry = await testRegistry(t);
  await registry.add('stock', 'a');
  await registry.add('billing', 'a', { status: 'DOWN' });
  const required = { required: true };
  const client = clientOf(t, [], {}, registry.url);
  t.match(await client.instances('Stock', required), [{ id: 'a' }]);
  await t.rejects(client.instances('absent', required), UnknownServiceError);
  await t.rejects(client.instances('billing', required), NoInstanceError);
  const cutOff = clientOf(t, [], {}, `http://127.0.0.1:${(await deadAddress()).port}`);
  await t.rejects(cutOff.instances('stock', required), {
    code: 'WAYPOST_NO_INSTANCE',
    message: /unreachable/,
  });
  t.strictSame(await cutOff.instances('stock'), []);
  t.strictSame(await cutOff.instances('stock', null), []);
});
