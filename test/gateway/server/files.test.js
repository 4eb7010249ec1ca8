import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { SignJWT } from 'jose';
import t from 'tap';
import { settingsLoader } from '#core/settings/load.js';
import { launchGateway } from '#gateway/server/gateway.js';
import { until } from '#harness/until.js';
import { makeCertificates } from '../../support/certificates.js';
import { ManualClock } from '../../support/clock.js';
import { gatewayFor, gatewayFrom, send } from '../../support/gateway.js';
import { memoryLogger } from '../../support/log.js';
import { startEcho } from '../../support/servers.js';

const clock = new ManualClock();
const ticking = (check) => until(() => clock.advance(250) ?? check());
const errorsOf = ({ lines }) => lines.filter(({ level }) => level === 'error').map(({ message }) => message);

function folderFor(t, files = {}) {
  const folder = t.testdir(files);
  const write = (name, content) => {
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
    return join(folder, name);
  };
  return { folder, write };
}

t.test('an edit that could not be read is tried again, and logged once', async (t) => {
  const { write } = folderFor(t);
  const version = (body) =>
    write('waypost.json', { gateway: { port: 0, routes: { v: { mock: { body } } } } });
  const read = settingsLoader({ file: version('one'), flags: { registry: { discover: false } }, env: {} });
  let failures = 0;
  const load = () => (failures-- > 0 ? Promise.reject(new Error('EMFILE: too many open files')) : read());
  const logger = memoryLogger();
  const gateway = await launchGateway(load, { logger, clock });
  t.teardown(() => gateway.close());
  failures = 3;
  version('two');
  await ticking(async () => (await send(gateway.url, '/v')).text === 'two');
  t.strictSame(errorsOf(logger), ['Keeping the current settings. EMFILE: too many open files']);
});

t.test('settings that arrive before the file they name wait for it, and it is then followed', async (t) => {
  const { write } = folderFor(t);
  const gateway = await gatewayFrom(t, write('waypost.json', {}), { clock });
  write('waypost.json', { gateway: { routes: { v: { mock: { file: 'body.txt' } } } } });
  await ticking(() => gateway.logger.text.includes('mock.file: cannot use'));
  for (const body of ['one', 'two']) {
    write('body.txt', body);
    await ticking(async () => (await gateway.send('/v')).text === body);
  }
  write('waypost.json', '{ broken');
  write('body.txt', 'three');
  await ticking(async () => (await gateway.send('/v')).text === 'three');
  t.equal(errorsOf(gateway.logger).length <= 2, true, 'the same fault is not logged again');
});

t.test('a key for tokens is followed, and stays while its file is gone', async (t) => {
  const { write } = folderFor(t);
  const rotate = async () => {
    const { publicKey, privateKey } = generateKeyPairSync('ed25519');
    const file = write('key.pem', publicKey.export({ type: 'spki', format: 'pem' }));
    const claims = new SignJWT({ sub: 'a' }).setExpirationTime(4e9).setProtectedHeader({ alg: 'EdDSA' });
    return { file, headers: { authorization: `Bearer ${await claims.sign(privateKey)}` } };
  };
  const old = await rotate();
  const gateway = await gatewayFor(
    t,
    {},
    { clock, auth: { jwt: { key: old.file } }, routes: { v: { mock: {} } } },
  );
  const status = async ({ headers }) => (await gateway.send('/v', { headers })).status;
  t.equal(await status(old), 200);
  const next = await rotate();
  await ticking(async () => (await status(next)) === 200);
  t.equal(await status(old), 401);
  rmSync(old.file);
  await ticking(() => gateway.logger.text.includes('Keeping the current files'));
  t.equal(await status(next), 200);
});

t.test('a service’s client certificate is followed', async (t) => {
  const { ca, cert, key, caFile, certFile, keyFile, issue } = makeCertificates(t, 'first');
  const server = createServer({ ca, cert, key, requestCert: true }, ({ socket }, response) =>
    response.end(socket.getPeerCertificate().subject.CN),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const api = { address: `https://127.0.0.1:${server.address().port}` };
  const services = {
    api: { timeout: '1d', connectTimeout: '1d', tls: { ca: caFile, cert: certFile, key: keyFile } },
  };
  const gateway = await gatewayFor(t, { api }, { clock, services });
  t.equal((await gateway.send('/api')).text, 'first');
  const renewed = issue('second');
  writeFileSync(certFile, renewed.cert);
  writeFileSync(keyFile, renewed.key);
  await ticking(async () => (await gateway.send('/api')).text === 'second');
});

t.test('balancing rules are followed', async (t) => {
  const { write } = folderFor(t);
  const api = [await startEcho(t, 'a'), await startEcho(t, 'b')];
  const gateway = await gatewayFor(t, { api }, { clock, rules: write('rules.mjs', 'export default {}') });
  const names = async () => {
    const answers = await Promise.all(Array.from({ length: 8 }, () => gateway.send('/api')));
    return [...new Set(answers.map(({ json }) => json.name))].join();
  };
  await names();
  for (const [at, name] of ['a', 'b'].entries()) {
    write(
      'rules.mjs',
      `export default { api: (all) => all.find((one) => one.instance.port === ${api[at].port}) }`,
    );
    await until(async () => {
      const reloads = gateway.logger.text.split('Files reloaded').length - 1;
      return reloads > at || clock.advance(250);
    });
    t.equal(await names(), name);
  }
});

t.test('the module of a route source is followed, and the old source is closed', async (t) => {
  const { write } = folderFor(t);
  const source = (body) =>
    write(
      'source.mjs',
      `export default { routes: () => [{ id: 'v', mock: { body: '${body}' } }], close() { globalThis.closedSource = '${body}'; } }`,
    );
  const gateway = await gatewayFor(t, {}, { clock, routeSource: source('one') });
  write('source.mjs', 'throw new Error("half written")');
  await ticking(() => gateway.logger.text.includes('half written'));
  t.equal((await gateway.send('/v')).text, 'one');
  source('two');
  await ticking(() => globalThis.closedSource === 'one');
  t.equal((await gateway.send('/v')).text, 'two');
});

t.test('a filter that arrives before the module it imports waits for it', async (t) => {
  const { folder, write } = folderFor(t);
  const gateway = await gatewayFor(t, { api: await startEcho(t) }, { clock, filters: folder });
  write('a.mjs', `import run from './_run.mjs'; export default { name: 'a', phase: 'pre', run };`);
  await ticking(() => gateway.logger.text.includes('Cannot find module'));
  write('_run.mjs', `export default (context) => context.respond({ body: 'filtered' });`);
  await ticking(async () => (await gateway.send('/api')).text === 'filtered');
  await gateway.close();
  t.equal(clock.pendingTimers, 0);
});
