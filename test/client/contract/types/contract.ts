// Compiled, never run. Each @ts-expect-error fails the compilation if the line below it is accepted.
import Fastify from 'fastify';
import { createClient, defineContract, defineError, typedClient } from 'waypost/client';
import waypost, { implement } from 'waypost/fastify';
import { z } from 'zod';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Expected>(same: Same<Actual, Expected>): void };

const Missing = defineError('missing', { status: 404, data: z.object({ id: z.string() }) });
const Busy = defineError('busy', { status: 429, retryable: true });
const day = z.string().transform((text) => new Date(text));

const shop = defineContract('shop', {
  line: {
    method: 'GET',
    path: '/orders/:order/lines/:line',
    result: z.object({ at: day }),
    errors: [Missing, Busy],
  },
  list: {
    method: 'GET',
    path: '/orders',
    query: z.object({ limit: z.number().default(10) }),
    result: z.array(z.string()),
  },
  find: {
    method: 'GET',
    path: '/search',
    query: z.object({ text: z.string() }),
    result: z.enum(['yes', 'no']),
  },
  move: {
    method: 'PUT',
    path: '/orders/:id',
    params: z.object({ id: z.number() }),
    body: z.object({ to: day }),
  },
});

const health = defineContract('health', {
  check: { method: 'GET', path: '/', result: z.object({ status: z.literal('ok') }) },
});

// The caller gives inputs and gets outputs.
const api = typedClient(shop, createClient());
typeOf(await api.line({ params: { order: 'a', line: 1 } })).is<{ at: Date }>(true);
typeOf(await api.list()).is<string[]>(true);
typeOf(api.move({ params: { id: 1 }, body: { to: 'today' } })).is<Promise<void>>(true);
// @ts-expect-error the check above can fail
typeOf(await api.list()).is<number[]>(true);
// @ts-expect-error no such endpoint
api.absent();
// @ts-expect-error a path parameter is missing
api.line({ params: { order: 'a' } });
// @ts-expect-error the query has a required field
api.find();
// @ts-expect-error the parameter is a number
api.move({ params: { id: '1' }, body: { to: 'today' } });
// @ts-expect-error the body is missing
api.move({ params: { id: 1 } });
// @ts-expect-error the endpoint takes no body
api.list({ body: {} });

// A handler gets outputs and gives inputs.
const handlers = { line: () => ({ at: 'today' }), list: () => [], find: () => 'no' as const, move() {} };
implement(shop, {
  async line({ params }) {
    typeOf(params).is<Record<'order' | 'line', string>>(true);
    return { at: 'today' };
  },
  list({ query }) {
    typeOf(query).is<{ limit: number }>(true);
    return [];
  },
  find: () => 'yes',
  move({ params, body }, request) {
    typeOf(params.id).is<number>(true);
    typeOf(body.to).is<Date>(true);
    typeOf(request.url).is<string>(true);
  },
});
implement(shop, handlers);
implement(health, { check: async () => ({ status: 'ok' }) });
implement(health, { check: () => ({ status: 'ok' }) });
// @ts-expect-error a handler is missing
implement(shop, { line: handlers.line });
// @ts-expect-error the result has the wrong type
implement(shop, { ...handlers, list: () => [1] });
// @ts-expect-error the contract has no such endpoint
implement(shop, { ...handlers, extra() {} });

// Errors carry their data.
const caught: unknown = new Busy();
if (caught instanceof Missing) {
  typeOf(caught.data).is<{ id: string }>(true);
  typeOf(caught.code).is<'missing'>(true);
}
// @ts-expect-error the data has the wrong type
new Missing({ id: 1 });
// @ts-expect-error the data is missing
new Missing();

// The plugin types its options and its decoration.
const app = Fastify();
await app.register(waypost, { service: 'shop', lease: '10s', services: { orders: { timeout: '2s' } } });
typeOf(typedClient(shop, app.waypost)).is<typeof api>(true);
// @ts-expect-error the weight is no boolean
await app.register(waypost, { weight: true });
