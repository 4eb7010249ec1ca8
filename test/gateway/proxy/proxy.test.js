import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import t from 'tap';
import { gatewayFor, open, read, sendRaw } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';

const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function hashBody(request, response) {
  response.end(JSON.stringify({ sha: sha(await buffer(request)), headers: request.headers }));
}

t.test('the upstream sees the same path and query bytes, on retries too', async (t) => {
  const seen = [];
  const failOnce = (request, response) => response.writeHead(seen.push(request.url) === 1 ? 503 : 200).end();
  const gateway = await gatewayFor(t, {
    files: [await startServer(t, failOnce), await startServer(t, failOnce)],
  });
  const target = '/a%2Fb/c%20d/100%25/e+f/%e9;v=1?tag=a&x=%2f+%20&tag=b&flag&empty=&=';
  t.equal((await gateway.send(`/files${target}`)).status, 200);
  t.strictSame(seen, [target, target]);
});

t.test('a target that is a whole URL is routed by its path, and its host replaces Host', async (t) => {
  const gateway = await gatewayFor(t, { files: await startEcho(t) }, { preserveHost: true });
  const { json } = await gateway.send('http://shop.test:81/files/a?b');
  t.match(json, { url: /^\/a\?b$/, headers: { host: 'shop.test:81', 'x-forwarded-host': 'shop.test:81' } });
  t.equal((await gateway.send('http://shop.test?a')).status, 404);
  t.equal((await gateway.send('http://user@shop.test/files/a')).status, 400);
});

t.test('bodies of every type pass unchanged, past the limit of any parser', async (t) => {
  const gateway = await gatewayFor(t, { files: await startServer(t, hashBody) });
  const cases = [
    ['POST', 'application/json', Buffer.from('{ "not":  json ')],
    ['POST', 'application/x-www-form-urlencoded', Buffer.from('a=%zz&a=+&b')],
    [
      'POST',
      'multipart/form-data; boundary=x',
      Buffer.from('--x\r\nContent-Disposition: form-data; filename="résumé 履歴.pdf"\r\n\r\n.\r\n--x--'),
    ],
    ['PUT', 'not a type', randomBytes(3 << 20)],
    ['GET', 'text/plain', Buffer.from('a GET body')],
    ['DELETE', 'text/plain', Buffer.from('a DELETE body')],
  ];
  for (const [method, type, body] of cases) {
    for (const framing of [{ 'content-length': body.length }, { 'transfer-encoding': 'chunked' }]) {
      const { json } = await gateway.send('/files', {
        method,
        body,
        headers: { 'content-type': type, ...framing },
      });
      t.match(
        json,
        { sha: sha(body), headers: { 'content-type': type } },
        `${method} ${type} ${Object.keys(framing)}`,
      );
    }
  }
});

t.test('any method is forwarded', async (t) => {
  const gateway = await gatewayFor(t, { dav: await startEcho(t) });
  for (const method of ['PROPFIND', 'MKCOL', 'PURGE', 'SEARCH', 'OPTIONS', 'TRACE', 'PATCH']) {
    t.equal((await gateway.send('/dav/x', { method })).json.method, method);
  }
});

t.test('the gateway answers Expect: 100-continue and drops the header', async (t) => {
  const filters = [
    { name: 'no', phase: 'pre', routes: ['closed'], run: (context) => context.refuse(401, 'No.') },
  ];
  const echo = await startEcho(t);
  const gateway = await gatewayFor(t, { files: echo, closed: echo }, { filters });
  const init = { method: 'POST', headers: { expect: '100-continue', 'content-length': 5 } };

  const upload = open(gateway.url, '/files', init);
  await once(upload, 'continue');
  const { json } = await read((await once(upload.end('hello'), 'response'))[0]);
  t.equal(json.body, 'hello');
  t.notOk('expect' in json.headers);

  const refused = open(gateway.url, '/closed', init).on('continue', () => t.fail('invited a refused upload'));
  t.equal((await read((await once(refused, 'response'))[0])).status, 401);
  refused.destroy();
});

t.test('a gzipped response keeps its bytes, encoding and length', async (t) => {
  const packed = gzipSync('plain text '.repeat(100));
  const upstream = await startServer(t, (request, response) => {
    const status = Number(request.url.slice(1));
    const length = status === 204 ? {} : { 'content-length': packed.length };
    response.writeHead(status, { 'content-encoding': 'gzip', ...length }).end(packed);
  });
  const gateway = await gatewayFor(t, { files: upstream });
  const whole = await gateway.send('/files/200');
  t.match(whole.headers, { 'content-encoding': 'gzip', 'content-length': String(packed.length) });
  t.equal(gunzipSync(whole.bytes).length, 1100);
  const head = await gateway.send('/files/200', { method: 'HEAD' });
  t.hasStrict(head, { status: 200, text: '', headers: { 'content-length': String(packed.length) } });
  t.hasStrict(await gateway.send('/files/204'), { status: 204, text: '' });
  t.hasStrict(await gateway.send('/files/304'), { status: 304, text: '' });
});

t.test('hop-by-hop headers, also those named in Connection, are dropped both ways', async (t) => {
  const hops = {
    connection: 'close, X-Hop',
    'x-hop': '1',
    'keep-alive': 'timeout=99',
    'proxy-connection': 'x',
    te: 'trailers',
    'proxy-authorization': 'x',
    'proxy-authenticate': 'x',
  };
  const upstream = await startServer(t, (request, response) =>
    response.writeHead(200, { ...hops, 'x-kept': '1' }).end(JSON.stringify(request.headers)),
  );
  const filters = [
    { name: 'user', phase: 'pre', run: ({ request }) => request.headers.set('x-user', 'ada') },
  ];
  const gateway = await gatewayFor(t, { api: upstream }, { filters });
  const { json, headers } = await gateway.send('/api', {
    headers: { ...hops, connection: 'close, X-Hop, X-User', 'x-kept': '1' },
  });
  for (const side of [json, headers]) {
    t.strictSame(
      Object.keys(hops).filter((name) => name !== 'connection' && name in side),
      [],
    );
    t.notMatch(side.connection, /x-hop/i);
    t.equal(side['x-kept'], '1');
  }
  t.equal(json['x-user'], 'ada', 'a caller cannot strip what a filter adds');
});

t.test('sensitive headers are removed both ways, and a route replaces the list', async (t) => {
  const cookies = ['a=1; Expires=Wed, 21 Oct 2026 07:28:00 GMT', 'b=2'];
  const upstream = await startServer(t, (request, response) =>
    response
      .writeHead(200, { 'Set-Cookie': cookies, 'x-internal': '1' })
      .end(JSON.stringify(request.headers)),
  );
  const routes = {
    all: { url: upstream.url },
    none: { url: upstream.url, sensitiveHeaders: [] },
    own: { url: upstream.url, sensitiveHeaders: 'Cookie' },
  };
  const gateway = await gatewayFor(
    t,
    {},
    { routes, sensitiveHeaders: 'Cookie, Set-Cookie, Authorization', ignoredHeaders: 'X-Internal' },
  );
  const passed = async (path) => {
    const { json, headers } = await gateway.send(path, {
      headers: { Cookie: 'c=1', Authorization: 'x', 'x-internal': '1' },
    });
    return [
      json.cookie,
      json.authorization,
      headers['set-cookie'],
      json['x-internal'] ?? headers['x-internal'],
    ];
  };
  t.strictSame(await passed('/all'), [undefined, undefined, undefined, undefined]);
  t.strictSame(await passed('/none'), ['c=1', 'x', cookies, undefined], 'Set-Cookie lines stay separate');
  t.strictSame(await passed('/own'), [undefined, 'x', cookies, undefined]);
});

t.test('exactly one allowed origin goes out when gateway and upstream both add CORS headers', async (t) => {
  const upstream = await startServer(t, (_request, response) =>
    response.writeHead(200, { 'access-control-allow-origin': '*' }).end(),
  );
  const origin = 'https://app.example.com';
  const routes = { api: { url: upstream.url, methods: 'POST', cors: origin } };
  const gateway = await gatewayFor(t, {}, { routes });
  const { headers } = await gateway.send('/api', { method: 'POST', headers: { origin } });
  t.equal(headers['access-control-allow-origin'], origin);
  const preflight = await gateway.send('/api', {
    method: 'OPTIONS',
    headers: { origin, 'access-control-request-method': 'POST' },
  });
  t.equal(
    preflight.headers['access-control-allow-origin'],
    origin,
    'a preflight matches by the method it asks about',
  );
});

t.test('response headers whose names differ by one letter are never taken for each other', async (t) => {
  const names = ['x-aa-1', 'x-aa-1', 'xaaa-1', 'x-ba-1', 'x-aab1', 'uxgrade', 'x-aa-1'];
  const upstream = await startServer(t, (_request, response) =>
    response.writeHead(200, [...names.flatMap((name, at) => [name, `${at}`]), 'upgrade', 'h2c']).end(),
  );
  const gateway = await gatewayFor(t, { files: upstream });
  for (const _turn of [1, 2]) {
    const { headers } = await gateway.send('/files/');
    t.strictSame(
      [...new Set(names), 'upgrade'].map((name) => headers[name]),
      ['0, 1, 6', '2', '3', '4', '5', undefined],
    );
  }
});

t.test('non-ASCII header bytes arrive unchanged', async (t) => {
  const name = Buffer.from('attachment; filename="résumé 履歴.pdf"').toString('latin1');
  const upstream = await startServer(t, ({ socket, url, headers }) => {
    const rest = url === '/sized' ? 'Content-Length: 2\r\n' : 'Transfer-Encoding: chunked\r\n';
    const body = url === '/sized' ? 'ok' : '2\r\nok\r\n0\r\n\r\n';
    socket.end(
      `HTTP/1.1 200 OK\r\nConnection: close\r\n${rest}Content-Disposition: ${headers['x-name']}\r\n\r\n${body}`,
      'latin1',
    );
  });
  const gateway = await gatewayFor(t, { files: upstream });
  for (const path of ['sized', 'chunked']) {
    const answer = await sendRaw(
      gateway.port,
      `GET /files/${path} HTTP/1.1\r\nHost: a\r\nX-Name: ${name}\r\nConnection: close\r\n\r\n`,
    );
    t.match(answer, `Content-Disposition: ${name}\r\n`, path);
  }
});

t.test('a redirect is not followed, and can be rewritten to the public host and prefix', async (t) => {
  const upstream = await startServer(t, ({ headers }, response) =>
    response.writeHead(302, { location: headers['x-to'] }).end(),
  );
  const routes = { plain: { url: upstream.url }, shop: { url: `${upstream.url}/v1`, rewriteLocation: true } };
  const gateway = await gatewayFor(t, {}, { prefix: '/api', routes, trustedProxies: 'loopback' });
  const location = async (path, to, more) =>
    (await gateway.send(path, { headers: { host: 'shop.example.com', 'x-to': to, ...more } })).headers
      .location;

  t.equal(await location('/api/plain', `${upstream.url}/login`), `${upstream.url}/login`);
  t.equal(
    await location('/api/shop', `${upstream.url}/v1/a%2Fb?next=%2F#top`),
    'http://shop.example.com/api/shop/a%2Fb?next=%2F#top',
  );
  t.equal(await location('/api/shop', '/v1/login'), 'http://shop.example.com/api/shop/login');
  const front = {
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'www.example.com',
    'x-forwarded-prefix': '/edge',
  };
  t.equal(await location('/api/shop', '/v1/login', front), 'https://www.example.com/edge/api/shop/login');
  for (const elsewhere of [
    'https://id.example.com/v1/login',
    '//id.example.com/v1',
    '/v10/outside',
    'relative',
  ]) {
    t.equal(await location('/api/shop', elsewhere), elsewhere);
  }
});

t.test('a rewritten address has the prefix once, however the service built it', async (t) => {
  const upstream = await startServer(t, ({ headers }, response) =>
    response.writeHead(302, { [headers['x-name']]: headers['x-value'] }).end(),
  );
  const routes = { app: { url: upstream.url }, shop: { url: `${upstream.url}/v1/shop` } };
  const gateway = await gatewayFor(t, {}, { routes, rewriteLocation: true });
  for (const [path, name, value, expected] of [
    ['/app/x', 'location', '/login', 'http://www.test/app/login'],
    ['/app/x', 'location', '/app/login', 'http://www.test/app/login'],
    ['/app/x', 'location', '/app?a=1', 'http://www.test/app?a=1'],
    ['/app/x', 'location', '/apple', 'http://www.test/app/apple'],
    ['/app/x', 'location', `${upstream.url}/app/login`, 'http://www.test/app/login'],
    ['/app/x', 'location', 'http://www.test/app/login', 'http://www.test/app/login'],
    ['/app/x', 'location', 'http://www.test/login', 'http://www.test/app/login'],
    ['/app/x', 'location', 'https://www.test/login', 'https://www.test/app/login'],
    ['/app/app', 'location', '/app/7', 'http://www.test/app/app/7'],
    ['/app/app', 'location', '/app/app/7', 'http://www.test/app/app/7'],
    ['/shop/x', 'location', '/shop/v1/shop/login', 'http://www.test/shop/login'],
    ['/shop/x', 'location', '/shop/login', 'http://www.test/shop/login'],
    ['/app/x', 'content-location', '/x.json', 'http://www.test/app/x.json'],
    ['/app/x', 'refresh', '5; url=/next', '5; url=http://www.test/app/next'],
    ['/app/x', 'set-cookie', 'a=1; Path=/cart; Secure', 'a=1; Path=/app/cart; Secure'],
    ['/app/x', 'set-cookie', 'a=1; path=/app', 'a=1; path=/app'],
    ['/app/x', 'set-cookie', 'path=/cart; Path=/', 'path=/cart; Path=/'],
    ['/shop/x', 'set-cookie', 'a=1; Path=/v1/shop', 'a=1; Path=/shop'],
    ['/shop/x', 'set-cookie', 'a=1; Path=/v1/', 'a=1; Path=/shop'],
    ['/app/x', 'set-cookie', 'a=1; Domain=127.0.0.1; Secure', 'a=1; Secure'],
    ['/app/x', 'set-cookie', 'a=1; Domain=.www.test', 'a=1; Domain=.www.test'],
  ]) {
    const { headers } = await gateway.send(path, {
      headers: { host: 'www.test', 'x-name': name, 'x-value': value },
    });
    t.equal(String(headers[name]), expected, `${path} ${name}: ${value}`);
  }
});

const FRONT = {
  host: 'gateway.internal:8080',
  'x-forwarded-for': '198.51.100.1, 203.0.113.9, 127.0.0.12',
  'x-forwarded-host': 'www.example.com',
  'x-forwarded-proto': 'https',
  'x-forwarded-prefix': '/edge/',
  forwarded: 'for=203.0.113.9',
  'x-waypost-timeout-ms': '5000',
};
const showAddress = {
  name: 'address',
  phase: 'pre',
  run: ({ request }) => request.headers.set('x-client', request.clientAddress),
};

t.test('forwarded host, scheme and prefix from a trusted proxy are extended', async (t) => {
  const options = { prefix: '/api', trustedProxies: '127.0.0.0/8', filters: [showAddress] };
  const gateway = await gatewayFor(t, { orders: await startEcho(t) }, options);
  const { headers } = (await gateway.send('/api/orders/1', { headers: FRONT })).json;
  t.hasStrict(headers, {
    'x-forwarded-for': '198.51.100.1, 203.0.113.9, 127.0.0.12, 127.0.0.1',
    'x-forwarded-host': 'www.example.com,gateway.internal:8080',
    'x-forwarded-proto': 'https,http',
    'x-forwarded-port': '443,8080',
    'x-forwarded-prefix': '/edge/api/orders',
    forwarded: 'for=203.0.113.9',
    'x-client': '203.0.113.9',
  });
  t.ok(Number(headers['x-waypost-timeout-ms']) <= 5000);
});

t.test('forwarding headers from any other peer are not believed', async (t) => {
  const echo = await startEcho(t);
  const routes = { same: { url: echo.url, preserveHost: true } };
  const gateway = await gatewayFor(
    t,
    { orders: echo },
    { routes, filters: [showAddress], services: { default: { timeout: '10m' } } },
  );
  const { headers } = (await gateway.send('/orders/1', { headers: { ...FRONT, x_forwarded_user: 'root' } }))
    .json;
  t.hasStrict(headers, {
    host: echo.address,
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-host': 'gateway.internal:8080',
    'x-forwarded-proto': 'http',
    'x-forwarded-port': '8080',
    'x-forwarded-prefix': '/orders',
    'x-client': '127.0.0.1',
  });
  t.strictSame([headers.forwarded, headers.x_forwarded_user], [undefined, undefined]);
  t.ok(Number(headers['x-waypost-timeout-ms']) > 5000, 'nor is its deadline');
  t.equal((await gateway.send('/same', { headers: FRONT })).json.headers.host, FRONT.host);
  t.equal((await gateway.send('/orders', { headers: { host: 'a.example.com,b.example.com' } })).status, 400);
});

t.test('IPv6 callers and instances get brackets in URLs and Forwarded', async (t) => {
  const echo = await startEcho(t, 'six', { host: '::1' });
  const gateway = await gatewayFor(t, { orders: echo }, { host: '::1', addForwardedHeader: true });
  t.equal(gateway.url, `http://[::1]:${gateway.port}`);
  t.hasStrict((await gateway.send('/orders')).json.headers, {
    host: `[::1]:${echo.port}`,
    forwarded: `for="[::1]";host="[::1]:${gateway.port}";proto=http`,
    'x-forwarded-for': '::1',
    'x-forwarded-port': String(gateway.port),
  });
});

t.test('a request id is accepted or made, sent upstream and returned once', async (t) => {
  const upstream = await startServer(t, ({ headers }, response) =>
    response.writeHead(200, { 'tmx-correlation-id': 'its-own' }).end(headers['tmx-correlation-id']),
  );
  const gateway = await gatewayFor(t, { api: upstream }, { requestIdHeader: 'TMX-Correlation-Id' });
  t.hasStrict(await gateway.send('/api', { headers: { 'tmx-correlation-id': 'abc-1' } }), {
    text: 'abc-1',
    headers: { 'tmx-correlation-id': 'abc-1' },
  });
  for (const headers of [
    {},
    { 'tmx-correlation-id': 'two words' },
    { 'tmx-correlation-id': 'x'.repeat(201) },
  ]) {
    const answer = await gateway.send('/api', { headers });
    t.match(answer.text, /^[0-9a-f-]{36}$/);
    t.equal(answer.headers['tmx-correlation-id'], answer.text);
  }
});

t.test('reason phrases and trailers pass through', async (t) => {
  const upstream = await startServer(t, (_request, response) => {
    response.writeHead(418, 'Short And Stout', { trailer: 'x-sum' }).write('tea');
    response.addTrailers({ 'x-sum': '3' });
    response.end();
  });
  const gateway = await gatewayFor(t, { pot: upstream });
  t.hasStrict(await gateway.send('/pot'), {
    status: 418,
    statusMessage: 'Short And Stout',
    text: 'tea',
    trailers: { 'x-sum': '3' },
  });
  t.match(
    await sendRaw(gateway.port, 'GET /pot HTTP/1.0\r\n\r\n'),
    /\r\n\r\ntea$/,
    'HTTP/1.0 gets no chunks',
  );
});

t.test('an offer of h2c is served as a plain request, body included', async (t) => {
  const gateway = await gatewayFor(t, { api: await startEcho(t) });
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
  const { json } = await gateway.send('/api', { method: 'POST', headers, body: 'from Java' });
  t.equal(json.body, 'from Java');
  t.strictSame([json.headers.upgrade, json.headers['http2-settings']], [undefined, undefined]);
});

t.test('malformed, oversized and slow requests get the JSON error', async (t) => {
  const echo = await startEcho(t);
  const gateway = await gatewayFor(t, { api: echo }, { limits: { headerSize: '2kb' } });
  const answerTo = async (text, { port } = gateway) =>
    JSON.parse((await sendRaw(port, text)).split('\r\n\r\n')[1]);
  t.hasStrict(await answerTo('NOT HTTP\r\n\r\n'), { status: 400, error: 'Bad Request' });
  t.hasStrict(await answerTo(`GET /api HTTP/1.1\r\nHost: a\r\nX-Big: ${'x'.repeat(3000)}\r\n\r\n`), {
    status: 431,
  });
  t.hasStrict(
    await answerTo(
      'POST /api HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
    ),
    { status: 400 },
  );
  t.hasStrict(await answerTo('GET ftp://a/api HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n'), {
    status: 400,
  });
  t.hasStrict(await answerTo(`CONNECT ${echo.address} HTTP/1.1\r\nHost: a\r\n\r\n`), { status: 400 });
  t.hasStrict(await answerTo('GET /api HTTP/1.1\r\nConnection: close\r\n\r\n'), { status: 400 });
  const packed = 'Transfer-Encoding: gzip, chunked\r\nConnection: close';
  t.hasStrict(await answerTo(`POST /api HTTP/1.1\r\nHost: a\r\n${packed}\r\n\r\n0\r\n\r\n`), { status: 501 });
  const impatient = await gatewayFor(t, { api: echo }, { limits: { headersTimeout: '40ms' } });
  t.hasStrict(await answerTo('GET /api HTTP/1.1\r\nHost: a\r\n', impatient), { status: 408 });
  t.equal(echo.requests.length, 0);
});
