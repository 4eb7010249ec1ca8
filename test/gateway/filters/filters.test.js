import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { fallback, HttpError, startGateway } from 'waypost/gateway';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, open, read } from '../../support/gateway.js';
import { startEcho, startServer } from '../../support/servers.js';

const filter = (phase, run, more) => ({ name: phase, phase, run, ...more });
const CHUNKED = { 'transfer-encoding': 'chunked' };

/** A gateway whose filters log their names. `?name=throw`, `reject` or `answer` makes that filter do so. */
async function scripted(t, options) {
  const ran = [];
  const step = (name, phase, order, isAsync) => {
    const act = (context) => {
      ran.push(name);
      const action = context.request.query.get(name);
      if (action === 'throw') throw new Error('a secret');
      if (action === 'reject') throw new HttpError(409, 'A conflict.');
      if (action === 'answer') context.respond({ status: 202, body: name });
    };
    return { name, phase, order, run: isAsync ? (context) => nextTurn(context).then(act) : act };
  };
  const filters = [
    step('post2', 'post', 2),
    step('error2', 'error', 2),
    step('route', 'route', -9),
    step('pre2', 'pre', 2),
    step('post1', 'post', 1, true),
    step('pre1', 'pre', 1, true),
    step('error1', 'error', 1, true),
  ];
  const echo = await startEcho(t);
  const gateway = await gatewayFor(t, { api: echo }, { filters, ...options });
  const run = async (query) => {
    const { status } = await gateway.send(`/api?${query}`);
    return `${status} ${ran.splice(0).join(' ')}${echo.requests.splice(0).length > 0 ? ' (called)' : ''}`;
  };
  return { gateway, run };
}

t.test('phases run in order, an answer ends pre and route, and errors flow as in Zuul', async (t) => {
  const { gateway, run } = await scripted(t);
  t.equal(await run(''), '200 pre1 pre2 route post1 post2 (called)');
  t.equal(await run('pre1=answer'), '202 pre1 post1 post2');
  t.equal(await run('route=answer'), '202 pre1 pre2 route post1 post2');
  t.equal(await run('post1=answer'), '202 pre1 pre2 route post1 post2 (called)');
  t.equal(await run('pre1=reject'), '409 pre1 error1 error2 post1 post2');
  t.equal(await run('route=throw&error1=answer'), '202 pre1 pre2 route error1 error2 post1 post2');
  t.equal(await run('post1=throw'), '500 pre1 pre2 route post1 error1 error2 (called)');
  t.equal(
    await run('pre2=reject&error1=throw&post2=throw'),
    '500 pre1 pre2 error1 error2 post1 post2 error1 error2',
  );

  const { json } = await gateway.send('/api?pre2=throw');
  t.equal(json.message, 'The filter "pre2" failed.', 'the caller does not see what was thrown');
  t.match(gateway.logger.lines.at(-1), {
    level: 'error',
    requestId: json.requestId,
    err: { message: 'a secret' },
  });
});

t.test('any filter can be disabled, by name or by name and phase', async (t) => {
  const { run } = await scripted(t, { disabledFilters: 'pre1, post2:post, route:pre' });
  t.equal(await run(''), '200 pre2 route post1 (called)');
});

t.test('a filter can change the target, method, path, query and headers', async (t) => {
  const [blue, green, fixed] = await Promise.all(
    ['blue', 'green', 'fixed'].map((name) => startEcho(t, name)),
  );
  const filters = [
    filter('pre', ({ request, response, state }) => {
      state.seen = `${request.matchedPath} ${request.query.get('to')}`;
      response.headers.set('content-type', 'application/x-early');
    }),
    filter(
      'route',
      (context) => {
        const { request } = context;
        context.target =
          request.query.get('to') === 'url'
            ? { kind: 'url', origin: fixed.url }
            : { kind: 'service', service: 'Green' };
        request.method = 'PUT';
        request.path = `/v2${request.path}`;
        request.query.delete('to');
        request.headers.set('host', 'chosen.example.com');
        request.headers.set('content-length', 99);
      },
      { when: ({ request }) => request.query.has('to') },
    ),
    filter('post', ({ response, state }) => response.headers.set('x-seen', state.seen)),
  ];
  const changes = {
    requestHeaders: { set: { 'X-Via': 'door' }, remove: 'X-Drop' },
    responseHeaders: { set: { 'x-frame-options': 'DENY' } },
  };
  const gateway = await gatewayFor(t, { blue, green }, { filters, routes: { blue: changes } });

  const moved = await gateway.send('/blue/%61?to=green&keep=1', { headers: { 'x-drop': '1' } });
  t.hasStrict(moved.json, {
    name: 'green',
    method: 'PUT',
    url: '/v2/%61?keep=1',
    headers: { host: 'chosen.example.com', 'x-via': 'door', 'x-drop': undefined },
  });
  t.hasStrict(moved.headers, {
    'x-seen': '/blue/a green',
    'content-type': 'application/x-early',
    'x-frame-options': 'DENY',
  });
  t.equal((await gateway.send('/blue?to=url')).json.name, 'fixed');
  t.equal(
    (await gateway.send('/blue?flag&a=%20')).json.url,
    '/?flag&a=%20',
    'a query that is only read keeps its bytes',
  );
});

t.test('a value that would split a header or a request line fails the filter', async (t) => {
  const echo = await startEcho(t);
  const filters = [
    filter('pre', ({ request }) => request.headers.set('x-name', request.query.get('name') ?? '')),
    filter('route', ({ request }) => {
      request.path = request.query.get('path') ?? '/';
    }),
  ];
  const gateway = await gatewayFor(t, { api: echo }, { filters });
  t.equal((await gateway.send('/api?name=a%0D%0AX-Admin:+1')).status, 500);
  t.equal((await gateway.send('/api?path=/a+HTTP/1.1')).status, 500);
  t.equal(echo.requests.length, 0);
});

t.test('a filter can read, replace, limit and copy the request body', async (t) => {
  const copies = [];
  const only = (id, run) => filter('pre', run, { routes: [id] });
  const filters = [
    only('read', async ({ request }) => request.headers.set('x-bytes', (await request.readBody()).length)),
    only('shout', async ({ request }) => request.setBody(`${await request.readBody(3)}!`)),
    only('limit', ({ request }) => request.limitBody(4)),
    only(
      'copy',
      ({ request }) => void request.copyBody(5).then((copy) => copies.push(copy?.toString() ?? 'none')),
    ),
  ];
  const echo = await startEcho(t);
  const gateway = await gatewayFor(
    t,
    { read: echo, shout: echo, limit: echo, copy: echo },
    { filters, limits: { filterBodySize: 8 } },
  );
  for (const headers of [{}, CHUNKED]) {
    const post = (path, body) => gateway.send(path, { method: 'POST', headers, body });
    t.hasStrict((await post('/read', '12345678')).json, { body: '12345678', headers: { 'x-bytes': '8' } });
    t.hasStrict((await post('/shout', 'hey')).json, { body: 'hey!', headers: { 'content-length': '4' } });
    t.equal((await post('/limit', '1234')).json.body, '1234');
    for (const [path, body] of [
      ['/read', '123456789'],
      ['/shout', 'four'],
      ['/limit', '12345'],
    ]) {
      t.match((await post(path, body)).json, {
        status: 413,
        message: `larger than ${body.length - 1} bytes`,
      });
    }
    for (const body of ['12345', '123456']) t.equal((await post('/copy', body)).json.body, body);
    t.strictSame(copies.splice(0), ['12345', 'none']);
  }
});

t.test('a filter can read and replace the response body, within a limit', async (t) => {
  const upstream = await startServer(t, ({ url }, response) => {
    const body = 'word '.repeat(Number(url.replace(/\D/g, '')));
    if (url.includes('gzip'))
      response.writeHead(200, { 'content-encoding': 'gzip', etag: '"1"' }).end(gzipSync(body));
    else response.end(body);
  });
  const filters = [
    filter('post', async ({ request, response }) => {
      const body = await response.readBody(1000);
      if (request.query.has('shout')) response.setBody(body.toString().toUpperCase());
    }),
  ];
  const gateway = await gatewayFor(t, { api: upstream }, { filters });
  t.equal((await gateway.send('/api/2')).text, 'word word ');
  t.strictSame(
    (await gateway.send('/api/gzip/2')).bytes,
    gzipSync('word word '),
    'reading alone changes nothing',
  );
  t.hasStrict(await gateway.send('/api/gzip/2?shout'), {
    text: 'WORD WORD ',
    headers: { 'content-length': '10', 'content-encoding': undefined, etag: undefined },
  });
  for (const path of ['/api/201', '/api/gzip/201'])
    t.match((await gateway.send(path)).json, { status: 502, message: '1000 bytes' });
});

t.test('a large response arrives whole after a post filter has waited, or has read it', async (t) => {
  const body = Buffer.alloc(3 << 20, 'abc');
  const upstream = await startServer(t, (_request, response) => response.end(body));
  const wait = ({ request, response }) =>
    request.path === '/read' ? response.readBody(body.length) : nextTurn().then(nextTurn);
  const gateway = await gatewayFor(t, { api: upstream }, { filters: [filter('post', wait)] });
  for (const path of ['/api/wait', '/api/read']) t.ok(body.equals((await gateway.send(path)).bytes), path);
});

t.test('the timeout covers a filter that hangs, but not the wait for a slow body', async (t) => {
  const clock = new ManualClock();
  let entered = 0;
  const filters = [
    filter('pre', ({ request }) => {
      entered++;
      return request.method === 'GET' ? new Promise(() => {}) : request.readBody();
    }),
  ];
  const gateway = await gatewayFor(t, { api: await startEcho(t) }, { clock, filters });
  const after = async (ms, request, finish = () => {}) => {
    const answered = once(request, 'response');
    await until(() => entered === 1);
    entered = 0;
    clock.advance(ms);
    finish(request);
    const { json } = await read((await answered)[0]);
    request.destroy();
    return json;
  };
  const upload = () => {
    const request = open(gateway.url, '/api', { method: 'POST', headers: CHUNKED });
    request.flushHeaders();
    return request;
  };
  t.match(await after(10_000, open(gateway.url, '/api').end()), {
    status: 504,
    message: 'The filter "pre" did not finish in time.',
  });
  t.match(await after(50_000, upload(), (request) => request.end('late')), { body: 'late' });
  t.match(await after(60_000, upload()), { status: 408 });
});

t.test('a filter can make a call of its own', async (t) => {
  const filters = [
    filter('pre', async (context) => {
      const { status, body } = await context.send({
        target: { kind: 'service', service: 'users' },
        path: '/me',
      });
      context.respond({ status, body });
    }),
  ];
  const gateway = await gatewayFor(
    t,
    { users: await startEcho(t, 'users') },
    { filters, routes: { me: {} } },
  );
  t.hasStrict((await gateway.send('/me', { headers: { 'x-request-id': 'r1' } })).json, {
    name: 'users',
    url: '/me',
    headers: { 'x-request-id': 'r1' },
  });
});

t.test('fallbacks: the narrowest answers, and never for the upstream’s own error', async (t) => {
  const failing = await startServer(t, (_request, response) => response.writeHead(500).end('its own'));
  const down = { breaker: { force: 'open' } };
  const gateway = await gatewayFor(
    t,
    { a: failing, b: failing, c: failing, d: failing, up: failing },
    {
      services: { a: down, b: down, c: down, d: down },
      routes: { a: { fallback: { status: 200, body: '[]' } } },
      fallbacks: {
        default: { status: 503, body: 'later' },
        a: { body: 'unused' },
        B: { body: { from: 'b' } },
      },
      filters: [
        fallback({
          services: ['c', 'd'],
          answer: async ({ service, code }) => (service === 'c' ? { body: code } : undefined),
        }),
      ],
    },
  );
  t.match(await gateway.send('/a'), {
    status: 200,
    text: /^\[\]$/,
    headers: { 'content-type': /^application\/json/ },
  });
  t.strictSame((await gateway.send('/b')).json, { from: 'b' });
  t.equal((await gateway.send('/c')).text, 'WAYPOST_BREAKER_OPEN');
  t.hasStrict(await gateway.send('/d'), { status: 503, text: 'later' });
  t.hasStrict(await gateway.send('/up'), { status: 500, text: 'its own' });
});

t.test('a forward route reaches local handlers, through the filters and no other way', async (t) => {
  const local = (app) =>
    app.post('/inside/:id', async ({ params, query, body }) => ({ ...params, ...query, ...body }));
  const filters = [filter('post', ({ response }) => response.headers.append('x-filtered', 'once'))];
  const gateway = await gatewayFor(
    t,
    {},
    { local, filters, routes: { here: { forward: '/inside', maxBodySize: 7 } } },
  );
  const post = (path, headers) =>
    gateway.send(path, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: '{"b":2}',
    });
  for (const headers of [{}, CHUNKED]) {
    t.hasStrict(await post('/here/7?a=1', headers), {
      json: { id: '7', a: '1', b: 2 },
      headers: { 'x-filtered': 'once' },
    });
  }
  const large = { method: 'POST', headers: { 'content-type': 'text/plain', ...CHUNKED }, body: '12345678' };
  t.equal((await gateway.send('/here/7', large)).status, 413);
  t.match((await post('/here/7/more')).json, { status: 404, message: 'No local handler' });
  t.equal((await post('/inside/7')).status, 404);
});

t.test('a debug trace is off unless enabled', async (t) => {
  const echo = await startEcho(t);
  const trace = async (debug, path) => {
    const gateway = await gatewayFor(t, { api: echo }, { debug, filters: [filter('pre', () => nextTurn())] });
    return (await gateway.send(path)).headers['x-waypost-debug'];
  };
  t.equal(await trace({}, '/api?debug=true'), undefined);
  t.equal(await trace({ enabled: true }, '/api'), undefined);
  t.match(
    await trace({ enabled: true }, '/api?debug=true'),
    new RegExp(`^route api; .*pre pre [\\d.]+ms; attempt 1 ${echo.address} 200 [\\d.]+ms$`),
  );
  t.match(await trace({ enabled: true, always: true }, '/api'), /^route api/);
});

t.test('a mistake in the options is named', async (t) => {
  const start = (options) => startGateway({ port: 0, registry: { discover: false }, ...options });
  await t.rejects(
    start({ filters: [{ name: 'x', phase: 'before', run() {} }] }),
    /filters\[0\]: phase: expected one of pre, route/,
  );
  await t.rejects(
    start({ routes: { shop: { timeout: 'soon' } } }),
    /routes.*shop.timeout: expected a duration/,
  );
  await t.rejects(start({ workers: 2 }), /workers: expected 1/);
  await t.rejects(start({ prefx: '/api' }), /prefx/);
});
