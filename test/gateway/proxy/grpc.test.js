import { once } from 'node:events';
import { constants } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { cancel } from '#client/transport/http2/streams.js';
import { formatGrpcTimeout, parseGrpcTimeout } from '#core/grpc.js';
import { freePort } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, send } from '../../support/gateway.js';
import {
  answerGrpc,
  connectHttp2,
  framed,
  openGrpc,
  startHeldHttp2,
  startHttp2,
} from '../../support/http2.js';
import { startServer } from '../../support/servers.js';

const PATH = '/shop.Orders/Get';
const HEAD = { ':status': 200, 'content-type': 'application/grpc' };

async function grpcGateway(t, upstreams, options) {
  const gateway = await gatewayFor(t, upstreams, options);
  const session = connectHttp2(t, gateway.url);
  const open = (authority, headers, path = PATH) => openGrpc(session, authority, path, headers);
  const call = (...args) => open(...args).end(framed('asked')).answer;
  return { ...gateway, open, call };
}

/** Answers with its name and the path that it got, in `grpc-message`. */
const startNamed = (t, name) =>
  startHttp2(t, (stream, headers) =>
    answerGrpc(stream.resume(), [], 0, { 'grpc-message': name + headers[':path'] }),
  );

t.test('messages, metadata and both kinds of ending pass unchanged', async (t) => {
  const orders = await startHeldHttp2(t);
  const { call } = await grpcGateway(t, { orders });
  const unary = call('orders', { 'tag-bin': ['AAE', '/w'] });
  const stream = await orders.next();
  t.match(stream.raw.join(), /tag-bin,AAE,tag-bin,\/w,.*te,trailers/);
  t.same(await buffer(stream.iterator({ destroyOnReturn: false })), framed('asked'));
  answerGrpc(stream, ['one', 'two'], 0, { 'sum-bin': 'AQ' });
  t.match(await unary, {
    bytes: Buffer.concat([framed('one'), framed('two')]),
    trailers: { 'sum-bin': 'AQ' },
    code: 0,
  });

  const refused = call('orders');
  answerGrpc(await orders.next(), [], 5, { 'grpc-message': 'no%20order' });
  t.match(await refused, { status: 200, headersOnly: true, code: 5, message: 'no order' });

  const sized = call('orders');
  const sending = await orders.next();
  sending.respond({ ...HEAD, 'content-length': 8 }, { waitForTrailers: true });
  sending.on('wantTrailers', () => sending.sendTrailers({ 'grpc-status': 0 })).end(framed('one'));
  t.equal((await sized).code, 0, 'a length does not cost the trailers');
});

t.test(
  'a call goes by a configured route, or else where its authority’s automatic route would',
  async (t) => {
    const names = ['orders', 'billing', 'hidden', 'site', 'self'];
    const upstreams = Object.fromEntries(
      await Promise.all(names.map(async (name) => [name, await startNamed(t, name)])),
    );
    const routes = {
      secret: { path: '/shop.Billing/shop.Billing/Secret', service: 'billing', mock: { status: 403 } },
      billing: { path: '/shop.Billing/**' },
      mounted: { path: '/v2/**', service: 'billing' },
      site: { path: '/**', headers: { 'x-site': 'yes' } },
    };
    const ignoredPatterns = ['/orders/shop.Admin/**', '/shop.Debug/**'];
    const { call } = await grpcGateway(t, upstreams, {
      routes,
      ignoredServices: 'hidden',
      ignoredPatterns,
    });
    for (const [authority, path, expected, headers] of [
      ['orders', PATH, `orders${PATH}`],
      ['ORDERS.:50051', PATH, `orders${PATH}`],
      ['orders', '/self/Get', 'orders/self/Get'],
      ['orders', PATH, `orders${PATH}`, { 'x-site': 'yes' }],
      ['www.test', PATH, `site${PATH}`, { 'x-site': 'yes' }],
      ['www.test', `/orders${PATH}`, `orders${PATH}`],
      ['orders', '/shop.Billing/Pay', 'billing/shop.Billing/Pay'],
      ['orders', '/v2/shop.Billing/Pay', 'billing/shop.Billing/Pay'],
      ['orders', '/shop.Billing/Secret', 3],
      ['billing', PATH, 12],
      ['hidden', PATH, 12],
      ['www.test', PATH, 12],
      ['orders', '/shop.Admin/Wipe', 12],
      ['orders', '/shop.%41dmin/Wipe', 12],
      ['orders', '/shop.Debug/Dump', 12],
      ['orders', '/../hidden/a/b', 3],
    ]) {
      const { code, message } = await call(authority, headers, path);
      t.equal(code || message, expected, `${authority} ${path}`);
    }

    const prefixed = await grpcGateway(t, upstreams, {
      contextPath: '/edge',
      prefix: '/api',
      stripPrefix: false,
    });
    t.equal(
      (await prefixed.call('orders')).message,
      `orders${PATH}`,
      'prefixes that a client cannot send do not count',
    );
  },
);

t.test('the gateway’s own refusals are statuses that name the cause', async (t) => {
  const orders = await startNamed(t, 'orders');
  const key = 'k'.repeat(32);
  const to = (name, more) => ({ [name]: { path: `/${name}/**`, url: orders.url, ...more } });
  const routes = {
    ...to('denied', { deny: '127.0.0.1' }),
    ...to('limited', { rateLimit: { limit: 1, window: '1h' } }),
    ...to('small', { maxBodySize: 4 }),
    ...to('moved', { mock: { status: 302 } }),
    ...to('filtered'),
  };
  const filters = [
    {
      name: 'own',
      phase: 'pre',
      routes: ['filtered'],
      run: (context) => context.refuse(403, '100% geschlossen: ü\n'),
    },
  ];
  const dead = { address: `127.0.0.1:${await freePort()}` };
  const automaticRoutes = { each: { auth: { apiKeys: { keys: { ann: key } } } } };
  const fallbacks = { default: { body: 'for browsers' } };
  const { call } = await grpcGateway(t, { orders, dead }, { routes, filters, automaticRoutes, fallbacks });
  await call('any', {}, '/limited/Get');
  for (const [authority, path, code, message, headers] of [
    ['nobody', PATH, 12, /No route matches this call/],
    ['orders', PATH, 16, /key/],
    ['orders', PATH, 0, /orders/, { 'x-api-key': key }],
    ['dead', PATH, 14, /Could not connect to "dead"/, { 'x-api-key': key }],
    ['any', '/denied/Get', 7, /address/],
    ['any', '/limited/Get', 8, /limit|many/i],
    ['any', '/small/Get', 8, /larger than 4 bytes/],
    ['any', '/moved/Get', 2, /HTTP 302/],
    ['any', '/filtered/Get', 7, /^100% geschlossen: ü\n$/],
  ]) {
    const expected = {
      status: 200,
      headersOnly: true,
      headers: { 'content-type': 'application/grpc' },
      code,
      message,
    };
    t.match(await call(authority, headers, path), expected, `${authority} ${path}`);
  }
});

t.test('grpc-timeout shrinks on the way, and bounds the whole stream', async (t) => {
  const clock = new ManualClock();
  const orders = await startHeldHttp2(t);
  const filters = [{ name: 'slow', phase: 'pre', run: async () => clock.advance(300) }];
  const { open } = await grpcGateway(t, { orders }, { clock, filters });
  const stream = open('orders', { 'grpc-timeout': '30S' });
  const served = await orders.next();
  t.hasStrict({ ...served.headers }, { 'grpc-timeout': '29700m' });
  served.respond(HEAD);
  served.write(framed('one'));
  await once(stream, 'data');
  clock.advance(29_700);
  t.match(await stream.answer, { bytes: framed('one'), code: 4, message: /"orders" timed out/ });
  await until(() => served.rstCode === constants.NGHTTP2_CANCEL);

  t.same(['1H', '2M', '1500u', '5', '-1S', '1s'].map(parseGrpcTimeout), [
    3_600_000,
    120_000,
    1.5,
    undefined,
    undefined,
    undefined,
  ]);
  t.same([0.2, 1e8, 1e20].map(formatGrpcTimeout), ['1m', '100000S', '99999999H']);
});

t.test('a quiet stream outlasts the timeout, but not idleTimeout or its route’s own', async (t) => {
  const clock = new ManualClock();
  const orders = await startHeldHttp2(t);
  const routes = { quick: { path: '/shop.Quick/*', url: orders.url, timeout: '2s' } };
  const services = { orders: { breaker: { minCalls: 1 } } };
  const { open, call } = await grpcGateway(t, { orders }, { clock, routes, services });
  const forgotten = call('orders');
  await orders.next();
  const [watch, chat] = [call('orders'), open('orders')];
  const served = [await orders.next(), await orders.next()];
  const quick = call('orders', {}, '/shop.Quick/Get');
  await orders.next();
  clock.advance(59_000);
  t.match(await quick, { code: 4, message: /within 2000 ms/ });
  for (const stream of served) answerGrpc(stream, ['late']);
  t.match([await watch, await chat.answer], [{ code: 0 }, { code: 0 }]);
  clock.advance(1000);
  t.match(await forgotten, { code: 4, message: /silent for 60000 ms/ });
});

t.test('either end of a stream learns when the other is lost', async (t) => {
  const orders = await startHeldHttp2(t);
  const { open } = await grpcGateway(t, { orders });
  const begin = async () => {
    const stream = open('orders');
    const served = await orders.next();
    served.respond(HEAD);
    served.pipe(served);
    stream.write(framed('ping'));
    await once(stream, 'data');
    return { stream, served };
  };
  const left = await begin();
  cancel(left.stream);
  await until(() => left.served.rstCode === constants.NGHTTP2_CANCEL);
  const crashed = await begin();
  crashed.served.session.destroy();
  t.match(await crashed.stream.answer, { code: 14, message: /connection to "orders" was cut off/ });
});

t.test('grpc-status judges instances, breakers and metrics, wherever it stands', async (t) => {
  for (const messages of [[], ['a part']]) {
    const failing = (status) => startHttp2(t, (stream) => answerGrpc(stream.resume(), messages, status));
    const services = { default: { breaker: { minCalls: 3 } } };
    const gateway = await grpcGateway(
      t,
      { broken: await failing(13), picky: await failing(5) },
      { services, accessLog: true },
    );
    const codes = [];
    for (const service of ['broken', 'picky'])
      for (const _ of [1, 2, 3, 4]) codes.push((await gateway.call(service)).code);
    t.same(codes, [13, 13, 13, 14, 5, 5, 5, 5]);
    await until(
      () => gateway.logger.lines.filter(({ grpcStatus }) => grpcStatus === 'NOT_FOUND').length === 4,
    );
    const { text } = await send(gateway.adminUrl, '/metrics');
    t.match(text, /waypost_gateway_requests_total\{route="broken",service="broken",status="500"\} 3/);
    t.match(text, /waypost_gateway_requests_total\{route="picky",service="picky",status="404"\} 4/);
    t.match(text, /service="broken",outcome="failure"\} 3/);
  }
});

t.test('a call that was processed is sent again only where its route opts in', async (t) => {
  const bodies = [];
  const onStream = async (stream) => {
    bodies.push(await buffer(stream.iterator({ destroyOnReturn: false })));
    answerGrpc(stream, [], bodies.length < 3 ? 14 : 0);
  };
  const routes = {
    safe: { path: '/shop.Safe/**', service: 'orders', retry: { methods: 'POST' } },
    rest: { path: '/**', service: 'orders' },
  };
  const { call } = await grpcGateway(t, { orders: await startHttp2(t, onStream) }, { routes });
  t.equal((await call('any')).code, 14);
  t.equal((await call('any', {}, '/shop.Safe/Get')).code, 0);
  t.same(bodies, Array(3).fill(framed('asked')));
});

t.test('a filter that reads or gives the messages does not lose the status', async (t) => {
  const orders = await startHttp2(t, (stream) => answerGrpc(stream.resume(), ['one'], 9));
  const headers = { 'content-type': 'application/grpc' };
  const filters = [
    { name: 'read', phase: 'post', run: ({ response }) => response.readBody() },
    {
      name: 'give',
      phase: 'pre',
      when: ({ request }) => request.headers.has('x-cached'),
      run: (context) => context.respond({ headers, body: framed('two') }),
    },
  ];
  const { call } = await grpcGateway(t, { orders }, { filters });
  t.match(await call('orders'), { bytes: framed('one'), code: 9 });
  t.match(await call('orders', { 'x-cached': '1' }), { bytes: framed('two'), code: 0 });
});

t.test('guards that read the path see a call by authority as they would its automatic route', async (t) => {
  const sessions = await startServer(t, ({ headers }, response) => {
    const isClosed = headers['x-forwarded-uri'].startsWith('/edge/admin/');
    response.writeHead(isClosed ? Number(headers['x-refusal']) : 200).end();
  });
  const run = (context) => context.request.matchedPath.startsWith('/own/') && context.refuse(403, 'Closed.');
  const server = await startNamed(t, 'any');
  const { call } = await grpcGateway(
    t,
    { admin: server, own: server, open: server },
    {
      contextPath: '/edge',
      auth: { forward: { url: sessions.url } },
      filters: [{ name: 'own', phase: 'pre', run }],
    },
  );
  for (const [status, code] of [
    [401, 16],
    [403, 7],
    [302, 16],
    [404, 7],
    [429, 8],
  ]) {
    const message = `The service that checks this request refused it with HTTP ${status}.`;
    t.match(await call('admin', { 'x-refusal': status }), { code, message });
  }
  t.match(await call('own'), { code: 7, message: 'Closed.' });
  t.match(await call('open', {}, `${PATH}?a=1`), { code: 0, message: `any${PATH}?a=1` });
});

t.test('responseStatus leaves a gRPC answer alone', async (t) => {
  const routes = { all: { path: '/**', service: 'orders', responseStatus: 202 } };
  const orders = await startHttp2(t, (stream) => answerGrpc(stream.resume(), ['one']));
  const { call } = await grpcGateway(t, { orders }, { routes });
  t.match(await call('any'), { code: 0, bytes: framed('one') });
});

t.test('a shadow is compared by grpc-status', async (t) => {
  const answering = (header) =>
    startHttp2(t, (stream, headers) => {
      const [status, ...messages] = headers[header].split(' ');
      if (status > 100) stream.resume().respond({ ':status': status }, { endStream: true });
      else answerGrpc(stream.resume(), messages, status);
    });
  const upstreams = { orders: await answering('x-real'), next: await answering('x-copy') };
  const cases = [
    ['0 a', '0 b', 'matched'],
    ['5', '5 a', 'matched'],
    ['14', '503', 'matched'],
    ['0 a', '13', 'mismatched'],
    ['0 a', '13 a', 'mismatched'],
    ['3', '9', 'mismatched'],
  ];
  const shadow = { service: 'next', percent: 100 };
  const routes = Object.fromEntries(cases.map((_, at) => [`r${at}`, { service: 'orders', shadow }]));
  const { call, adminUrl } = await grpcGateway(t, upstreams, { routes });
  for (const [at, [real, copy, expected]] of cases.entries()) {
    await call('any', { 'x-real': real, 'x-copy': copy }, `/r${at}/Get`);
    const counted = new RegExp(`shadow.*route="r${at}".*outcome="(\\w+)"\\} 1`);
    const [, outcome] = await until(async () => counted.exec((await send(adminUrl, '/metrics')).text));
    t.equal(outcome, expected, `${real} beside ${copy}`);
  }
});

/** The ways in which a call's time runs out. The timers of its caller and of its server may be a little early. */
const ENDINGS = {
  'the gateway': ({ clock }) => clock.advance(10),
  'the caller': ({ stream }) => cancel(stream),
  'the server’s status': ({ served }) => answerGrpc(served, [], 4),
  'the server’s reset': ({ served }) => cancel(served),
};

/** Two instances by turns. Each answers at once, unless the call's `x-hang` names it. */
async function hangingPair(t) {
  const clock = new ManualClock();
  const arrived = [];
  const start = (name) =>
    startHttp2(t, (served, headers) => {
      const hangs = headers['x-hang'].includes(name);
      served.resume().on('end', () => arrived.push({ name, served, hangs }));
    });
  const services = { orders: { rule: 'round-robin', breaker: { minCalls: 3 } } };
  const orders = [await start('a'), await start('b')];
  const { open, logger } = await grpcGateway(t, { orders }, { clock, services });
  /** Gives the name of the instance that was called. */
  const call = async ({ hang, path, deadlineMs, answerMs = 0, end = ENDINGS['the gateway'] }) => {
    const timeout = deadlineMs && { 'grpc-timeout': `${deadlineMs}m` };
    const stream = open('orders', { 'x-hang': hang, ...timeout }, path).end(framed('asked'));
    const { name, served, hangs } = await until(() => arrived.shift());
    clock.advance(hangs ? (deadlineMs ?? 60_000) - 10 : answerMs);
    if (hangs) end({ clock, stream, served });
    else answerGrpc(served, ['one']);
    const { code } = await stream.answer;
    if (hangs && end !== ENDINGS['the caller']) t.equal(code, 4);
    await until(() => served.closed);
    return name;
  };
  const ejections = () => logger.lines.filter((line) => /Ejected|breaker/.test(JSON.stringify(line)));
  return { call, ejections };
}

for (const [who, end] of Object.entries(ENDINGS)) {
  t.test(`an instance that hangs is ejected when ${who} ends its calls at their deadline`, async (t) => {
    const { call, ejections } = await hangingPair(t);
    for (let made = 0; made < 30 && ejections().length === 0; made++)
      await call({ hang: 'b', deadlineMs: 500, end });
    t.match(ejections(), [{ reason: 'error-rate' }]);
    for (const _ of [1, 2]) t.equal(await call({ hang: 'b', deadlineMs: 500 }), 'a');
  });

  t.test(`no instance suffers when ${who} ends quiet streams or hurried calls`, async (t) => {
    const { call, ejections } = await hangingPair(t);
    for (let made = 0; made < 10; made++) {
      await call({ hang: '', answerMs: 100 });
      await call({ hang: 'ab', path: '/shop.Orders/Watch', deadlineMs: 30_000, end });
    }
    for (let made = 0; made < 20; made++) await call({ hang: 'b', deadlineMs: 150, answerMs: 100, end });
    t.same(ejections(), []);
  });
}

t.test('quiet streams leave the bulkhead, and slow calls do not', async (t) => {
  const clock = new ManualClock();
  const orders = await startHeldHttp2(t);
  const services = { orders: { bulkhead: { maxConcurrent: 1, queue: 0, maxUploads: 1 } } };
  const { open, call } = await grpcGateway(t, { orders }, { clock, services });
  const passes = async (answer) => {
    let code;
    void answer.then((ended) => {
      code = ended.code;
    });
    await until(() => code !== undefined || orders.held.length > 0);
    return orders.held.shift();
  };
  const chat = open('orders', {}, '/shop.Orders/Chat');
  const chatting = await orders.next();
  t.ok(await passes(call('orders', {}, '/shop.Orders/Watch')));
  clock.advance(1000);
  t.ok(await passes(open('orders', {}, '/shop.Orders/Chat').answer), 'an open stream is no upload');
  clock.advance(1000);
  chat.end();
  await once(chatting.resume(), 'end');

  const first = call('orders');
  const served = await passes(first);
  if (!t.ok(served, 'a call has room beside three quiet streams')) return;
  await once(served.resume(), 'end');
  answerGrpc(served, ['one']);
  await first;
  await once((await passes(call('orders'))).resume(), 'end');
  clock.advance(5000);
  t.match(await call('orders'), { code: 14, message: /too many|bulkhead/i });
});

t.test('the late first message of a stream does not make its instance look slow', async (t) => {
  const clock = new ManualClock();
  const watching = [];
  const start = (name) =>
    startHttp2(t, (stream, headers) =>
      stream.resume().on('end', () => {
        if (headers[':path'] === PATH) answerGrpc(stream, ['one'], 0, { 'grpc-message': name });
        else watching.push({ name, stream });
      }),
    );
  const { open, call } = await grpcGateway(t, { orders: [await start('a'), await start('b')] }, { clock });
  const shareOfA = async () => {
    let share = 0;
    for (let made = 0; made < 6; made++) if ((await call('orders')).message === 'a') share++;
    return share;
  };
  await shareOfA();
  const streams = [1, 2, 3, 4].map(() => open('orders', {}, '/shop.Orders/Watch').end(framed('asked')));
  await until(() => watching.length === 4);
  clock.advance(30_000);
  for (const { name, stream } of watching) {
    if (name === 'a') answerGrpc(stream, ['news']);
  }
  let ended = 0;
  for (const { answer } of streams) void answer.then(() => ended++);
  await until(() => ended === 2);
  t.ok((await shareOfA()) >= 3);
});

t.test('an instance that wants a client certificate is not said to lack HTTP/2', async (t) => {
  const { ca, cert, key } = makeCertificates(t);
  const orders = await startHeldHttp2(t, { ca, cert, key, requestCert: true });
  const { call } = await grpcGateway(t, { orders }, { services: { orders: { tls: { ca } } } });
  t.match(await call('orders'), { code: 14, message: /^Could not connect to "orders" \((?!NO_HTTP2)/ });
});
