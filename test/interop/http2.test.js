import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { WebSocketServer } from 'ws';
import { cancel } from '#client/transport/http2/streams.js';
import { Program } from '#harness/processes.js';
import { launchBrowser } from '../support/browser.js';
import { makeCertificates } from '../support/certificates.js';
import { gatewayFor } from '../support/gateway.js';
import { tryGuards } from '../support/guard-trials/run.js';
import { startExpress, startFastify } from '../support/guard-trials/services.js';
import { askHttp2, connectHttp2, openStream, startHeldHttp2, startHttp2 } from '../support/http2.js';
import { startEcho, startServer } from '../support/servers.js';
import { startWorkers } from '../support/workers.js';
import { eventually, ownedBy } from './peers/support.js';

t.setTimeout(400_000);

/** Tests of what HTTP/2 does not have. test/gateway/proxy/http2.test.js has what stands in its place. */
const ONLY_FOR_HTTP1 = [
  'a target that is a whole URL',
  'hop-by-hop headers, also those named in Connection',
  'reason phrases',
  'a connection that NTLM',
  'healthPath passes every guard',
];
const PROXY_TESTS = [
  ...['proxy', 'streams', 'calls', 'forwarding', 'sticky', 'shutdown'].map((name) => `proxy/${name}`),
  'filters/filters',
];

t.test('the proxy tests pass with HTTP/2 on either hop, and on both', async (t) => {
  t.setTimeout(300_000);
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  const env = {
    FILES: PROXY_TESTS.map((name) => `test/gateway/${name}.test.js`).join(' '),
    TAP_GREP: `/^(?!${ONLY_FOR_HTTP1.join('|')})/`,
    TAP_TIMEOUT: '250',
  };
  const runOver = async (hops) => {
    const options = { cwd, env: { ...env, HTTP2: hops } };
    const program = ownedBy(t, new Program(process.execPath, ['test/together.js', hops], options));
    const code = await program.exited;
    const passed = Number(/^# \{ total: \d+, pass: (\d+)/m.exec(program.output)?.[1]);
    // Loading a file counts as one.
    t.ok(code === 0 && passed > PROXY_TESTS.length, `${hops}: ${passed} passed`, { output: program.output });
  };
  await Promise.all(['callers', 'services', 'callers,services'].map(runOver));
});

/** Sends each request in another of the spellings that only HTTP/2 has. */
function overHttp2(t, url) {
  let session;
  let turn = 0;
  return async ({ method, target, headers }) => {
    if (session === undefined || session.closed || session.destroyed) session = connectHttp2(t, url);
    const { host = new URL(url).host, cookie, ...rest } = headers;
    const named = [{ ':authority': host }, { host }, { ':authority': host, host }][turn++ % 3];
    const crumbs =
      cookie === undefined ? {} : { cookie: [cookie].flat().flatMap((each) => each.split('; ')) };
    // Under any other scheme, a path need not start with a slash.
    const scheme = target.startsWith('/') ? 'http' : 'other';
    const answer = await askHttp2(session, target, {
      ...rest,
      ...named,
      ...crumbs,
      ':method': method,
      ':scheme': scheme,
    });
    return { headers: {}, ...answer };
  };
}

t.test('no spelling in HTTP/2 reaches a secret handler past its guard', async (t) => {
  t.setTimeout(200_000);
  const targets = {
    express: { url: (await startExpress(t)).url },
    fastify: { url: (await startFastify(t)).url },
    'lenient fastify': { url: (await startFastify(t, { lenient: true })).url },
    local: { forward: '/' },
  };
  await tryGuards(t, { targets, seeds: 200, connect: overHttp2 });
});

t.test('Chromium arrives by ALPN, and still opens WebSockets', async (t) => {
  t.setTimeout(100_000);
  const { certFile, keyFile } = makeCertificates(t);
  const site = await startServer(t, async (request, response) => {
    const bytes = Buffer.concat(await request.toArray()).length;
    response.writeHead(200, { 'content-type': 'text/html', 'set-cookie': ['a=1', 'b=2'] });
    if (request.url === '/cut') response.write('a part', () => response.destroy());
    else response.end(`${request.headers.cookie} ${bytes}`);
  });
  new WebSocketServer({ server: site.server }).on('connection', (socket) => socket.send('hello'));
  const { url } = await gatewayFor(t, { site }, { tls: { cert: certFile, key: keyFile } });
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(`${url}/site/`);
  const seen = await page.evaluate(async () => ({
    protocol: performance.getEntriesByType('navigation')[0].nextHopProtocol,
    posted: await (await fetch('/site/', { method: 'POST', body: 'x'.repeat(3_000_000) })).text(),
    cut: await fetch('/site/cut')
      .then((response) => response.text())
      .catch(({ name }) => name),
    greeting: await new Promise((resolve) => {
      new WebSocket(`wss://${location.host}/site/`).onmessage = ({ data }) => resolve(data);
    }),
  }));
  t.same(seen, { protocol: 'h2', posted: 'a=1; b=2 3000000', cut: 'TypeError', greeting: 'hello' });
});

async function h2load(t, url, requests) {
  const program = ownedBy(t, new Program('h2load', ['-n', requests, '-c', 8, '-m', 16, url]));
  await program.exited;
  return Number(/status codes: (\d+) 2xx/.exec(program.output)?.[1]);
}

t.test(
  'h2load is served in full during a flood of resets, and a running call is not disturbed',
  async (t) => {
    t.setTimeout(100_000);
    const api = await startHttp2(t, (stream) => stream.destroyed || stream.end('ok'));
    const slow = await startHeldHttp2(t);
    const options = { services: { default: { httpVersion: 2, timeout: 0 } }, limits: { overloadWait: 0 } };
    const { url } = await gatewayFor(t, { api, slow }, options);
    const running = askHttp2(connectHttp2(t, url), '/slow', { ':method': 'POST' });
    const held = await slow.next();
    let served;
    void h2load(t, `${url}/api`, 4000).then((count) => {
      served = count;
    });
    let resets = 0;
    for (let session; served === undefined || slow.held.length < 2000; resets += 100) {
      if (session === undefined || session.closed || session.destroyed) session = connectHttp2(t, url);
      const streams = Array.from({ length: 100 }, () => openStream(session, { ':path': '/slow' }).end());
      // By its answer, the requests before it have gone on to the connection that the running call is on.
      await askHttp2(session, '/api');
      streams.forEach(cancel);
    }
    t.equal(served, 4000, `beside ${resets} resets`);
    held.end('served');
    t.equal((await running).text, 'served');
  },
);

t.test('workers take prior knowledge, and send GOAWAY when they stop', async (t) => {
  t.setTimeout(100_000);
  const { program, url } = await startWorkers(t, { routes: { api: { url: (await startEcho(t)).url } } });
  const sessions = new Map();
  await eventually(async () => {
    const session = connectHttp2(t, url);
    return sessions.set((await askHttp2(session, '/api')).headers['x-worker'], session).size === 2;
  });
  t.equal(await h2load(t, `${url}/api`, 400), 400);
  const farewells = Promise.all([...sessions.values()].map((session) => once(session, 'goaway')));
  t.equal(await program.stop(), 0);
  t.match(await farewells, [[0], [0]]);
});
