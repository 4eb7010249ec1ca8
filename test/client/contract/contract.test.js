import Fastify from 'fastify';
import t from 'tap';
import { Agent } from 'undici';
import {
  defineContract,
  defineError,
  InvalidRequestError,
  InvalidResultError,
  typedClient,
  UnexpectedResponseError,
} from 'waypost/client';
import { implement } from 'waypost/fastify';
import { z } from 'zod';
import { ambient } from '#client/telemetry/ambient.js';
import { systemClock } from '#core/clock.js';
import { until } from '#harness/until.js';
import { ManualClock } from '../../support/clock.js';
import { startServer } from '../../support/servers.js';

const Missing = defineError('missing', { status: 404, data: z.object({ id: z.string() }) });
const Busy = defineError('busy', { status: 429, retryable: true, message: 'Try again.' });

const dispatcher = new Agent();
t.teardown(() => dispatcher.destroy());

/** Serves one endpoint, and gives the function that calls it. */
async function served(t, endpoint, handler, { prepare, ...options } = {}) {
  const contract = defineContract('shop', { run: { method: 'POST', path: '/run', ...endpoint } });
  const logged = [];
  const app = Fastify({ logger: { level: 'error', stream: { write: (line) => logged.push(line) } } });
  t.teardown(() => app.close());
  prepare?.(app);
  app.register(implement(contract, { run: handler }), { prefix: '/v1' });
  const baseUrl = `${await app.listen({ host: '127.0.0.1', port: 0 })}/v1`;
  const { run } = typedClient(contract, { dispatcher, baseUrl, ...options });
  return { run, logged, url: `${baseUrl}/run` };
}

const failure = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  );
const throwing = (error) => () => {
  throw error;
};

t.test('params, query, body and result arrive as they were given', async (t) => {
  const params = z.object({ name: z.string(), id: z.number() });
  const query = z.object({
    zip: z.string(),
    tags: z.array(z.string()),
    sizes: z.array(z.number()),
    all: z.boolean(),
  });
  const { run } = await served(
    t,
    { path: '/a/:name/:id', params, query, body: z.string(), result: z.unknown() },
    (input) => input,
  );
  for (const request of [
    {
      params: { name: 'a/b?c=%2F ü', id: 7 },
      query: { zip: '1', tags: ['1'], sizes: [2], all: false },
      body: '"',
    },
    {
      params: { name: '12', id: -1.5 },
      query: { zip: 'a&b +', tags: ['x', 'y'], sizes: [1, 2], all: true },
      body: '',
    },
  ]) {
    t.strictSame(await run(request), request);
  }
  await t.rejects(run({ params: { name: '..', id: 1 } }), /params.name: expected text/);
  await t.rejects(run({ params: { name: 'a', id: 1 }, query: { zip: {} } }), /query.zip: expected text/);
});

t.test('success statuses follow the contract', async (t) => {
  const [empty, created] = [
    await served(t, {}, () => 'ignored'),
    await served(t, { status: 201, result: z.null() }, () => null),
  ];
  t.strictSame([await empty.run(), await created.run()], [undefined, null]);
  t.equal((await fetch(empty.url, { method: 'POST' })).status, 204);
  t.equal((await fetch(created.url, { method: 'POST' })).status, 201);
});

t.test('transforms apply once, and fields that the result lacks stay in the service', async (t) => {
  const cents = z.number().transform((euros) => euros * 100);
  const result = z.array(z.object({ price: cents, at: z.coerce.date() }));
  const at = new Date(0);
  const { run, url } = await served(t, { result }, () => [{ price: 2, at, passwordHash: 'private' }]);
  t.strictSame(await run(), [{ price: 200, at }]);
  t.notMatch(await (await fetch(url, { method: 'POST' })).text(), 'private');

  const renamed = z.object({ old: z.string().optional() }).transform(({ old }) => ({ new: old }));
  t.same(await (await served(t, { result: renamed }, () => ({ old: 'kept' }))).run(), { new: 'kept' });
});

t.test('an invalid request names its faults and reaches no handler, with any Standard Schema', async (t) => {
  const validate = async () => ({
    issues: Array(1000).fill({ message: 'no good', path: [{ key: 'items' }, 0] }),
  });
  const body = { '~standard': { version: 1, vendor: 'test', validate } };
  const { run, url } = await served(t, { body, query: z.object({ limit: z.number().max(5) }) }, () =>
    t.fail('ran'),
  );
  const error = await failure(run({ body: {}, query: { limit: 9 } }));
  t.type(error, InvalidRequestError);
  t.match(error.issues.slice(0, 2), [
    { path: 'query.limit', message: /<=5/ },
    { path: 'body.items.0', message: 'no good' },
  ]);
  t.equal(error.issues.length, 21);
  const garbled = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '{',
  });
  t.match(await garbled.json(), { status: 400, title: 'Bad Request' });
});

t.test('a declared error arrives as the same class, as problem+json', async (t) => {
  const { run, url } = await served(
    t,
    { errors: [Missing, Busy] },
    throwing(new Missing({ id: 'x' }, 'No x.')),
  );
  const error = await failure(run());
  t.ok(error instanceof Missing && !(error instanceof Busy));
  t.same([error.code, error.message, error.data], ['missing', 'No x.', { id: 'x' }]);
  const response = await fetch(url, { method: 'POST' });
  t.match(response.headers.get('content-type'), /^application\/problem\+json/);
  t.same(await response.json(), {
    title: 'Not Found',
    status: 404,
    detail: 'No x.',
    code: 'missing',
    data: { id: 'x' },
  });
});

t.test('undeclared errors and wrong results are logged, and leak nothing', async (t) => {
  for (const [endpoint, handler] of [
    [{}, throwing(Object.assign(new Error('classified'), { statusCode: 404 }))],
    [{ errors: [Busy] }, throwing(new Missing({ id: 'x' }, 'classified'))],
    [{ errors: [Missing] }, throwing(new Missing({ id: 5 }, 'classified'))],
    [{ result: z.object({ classified: z.number() }) }, () => ({})],
  ]) {
    const { run, url, logged } = await served(t, endpoint, handler);
    const error = await failure(run());
    t.type(error, UnexpectedResponseError);
    t.equal(error.responseStatus, 500);
    t.notMatch(await (await fetch(url, { method: 'POST' })).text(), /classified|\.js/);
    t.match(logged[0], /classified/);
  }
});

t.test("a hook's refusal keeps its status, and interceptors wrap the request in order", async (t) => {
  const prepare = (app) =>
    app.addHook('onRequest', async ({ headers }) => {
      if (headers.authorization !== 'given,outer,inner')
        throw Object.assign(new Error('Who?'), { statusCode: 401 });
    });
  const adding = (word) => (request, next) => {
    request.headers.authorization += `,${word}`;
    return next(request);
  };
  const { run } = await served(t, {}, () => undefined, {
    prepare,
    interceptors: [adding('outer'), adding('inner')],
  });
  await t.resolves(run({}, { headers: { Authorization: 'given' } }));
  await t.rejects(run(), { responseStatus: 401, message: 'shop.run answered 401: Who?' });
});

t.test('a retryable error is retried with back-off, within the limit, deadline and signal', async (t) => {
  const clock = new ManualClock();
  const calledAtMs = [];
  let refusals = 2;
  const handler = () => {
    calledAtMs.push(clock.nowMs());
    if (refusals-- > 0) throw new Busy();
  };
  const { run } = await served(t, { errors: [Busy] }, handler, { clock, random: () => 0 });
  const settle = async (call) => {
    let outcome;
    void failure(call).then((error) => (outcome = { error }));
    await until(() => outcome ?? (clock.pendingTimers > 0 && clock.advance(50)), { intervalMs: 1 });
    return outcome.error;
  };
  t.equal(await settle(run()), undefined);
  t.same(calledAtMs.splice(0), [0, 50, 150]);

  refusals = 100;
  t.ok((await settle(run())) instanceof Busy);
  t.equal(calledAtMs.splice(0).length, 3);
  t.ok((await settle(ambient.run({ remainingMs: () => 40 }, run))) instanceof Busy);
  t.equal(calledAtMs.splice(0).length, 1);

  const controller = new AbortController();
  const aborted = run({}, { signal: controller.signal });
  await until(() => clock.pendingTimers > 0);
  controller.abort();
  await t.rejects(aborted, { name: 'AbortError' });
});

t.test('retries of a service that is always busy stay within the budget', async (t) => {
  let received = 0;
  const handler = () => {
    received++;
    throw new Busy();
  };
  const clock = { nowMs: () => 0, after: (_delayMs, task) => systemClock.after(0, task) };
  const { run } = await served(t, { errors: [Busy] }, handler, { clock });
  for (let call = 0; call < 50; call++) await failure(run());
  t.equal(received, 50 + 10 + 10, 'a fifth more, and the floor');
});

t.test('an answer that breaks the contract is an error in the caller', async (t) => {
  const answers = [
    [200, '{"id":"text"}', /result.id/],
    [200, '<html>', /expected JSON/],
    [200, ' '.repeat(2000), /at most 1024/],
    [404, '{"code":"missing"}', /data/],
  ];
  let answer;
  const { url } = await startServer(t, (_request, response) => response.writeHead(answer[0]).end(answer[1]));
  const endpoints = {
    get: { method: 'GET', path: '/', result: z.object({ id: z.number() }), errors: [Missing] },
  };
  const { get } = typedClient(defineContract('shop', endpoints), {
    dispatcher,
    baseUrl: url,
    maxResultSize: '1kb',
  });
  for (answer of answers) {
    const error = await failure(get());
    t.type(error, InvalidResultError);
    t.match(error.message, answer[2]);
  }
});

t.test('a contract that cannot work is refused when it is declared', async (t) => {
  const declaring = (fields) => () =>
    defineContract('shop', { get: { method: 'GET', path: '/', ...fields } });
  t.throws(declaring({ path: '/files/:name.json' }), /shop.get has the path/);
  t.throws(declaring({ body: z.string() }), /takes no body/);
  t.throws(declaring({ errors: [Busy, Busy] }), /two errors/);
  t.throws(() => defineError('fine', { status: 200 }), /400 to 599/);
  t.throws(() => implement(declaring({})(), {}), /shop.get has no handler/);
});
