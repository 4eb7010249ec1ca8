import { CallPath } from '#client/call/call-path.js';
import { servicesSchema } from '#core/settings/schema/services.js';
import { freePort } from '#harness/processes.js';
import { seededRandom } from './clock.js';
import { memoryLogger } from './log.js';
import { startServer } from './servers.js';

export function instanceAt({ host = '127.0.0.1', port }, extra = {}) {
  const defaults = { secure: false, status: 'UP', suspect: false, zone: null, weight: 1, metadata: {} };
  return { id: `i${port}`, service: 'orders', host, port, ...defaults, ...extra };
}

/** An address where nothing listens. */
export async function deadAddress() {
  return { host: '127.0.0.1', port: await freePort() };
}

/** A server that leaves each request to the test: `held` has their responses, in order of arrival. */
export async function startHolder(t) {
  const held = [];
  return { ...(await startServer(t, (_request, response) => held.push(response))), held };
}

/** A server that answers with `status`, which the test may change, and counts its `hits`. */
export async function startAnswering(t, status, body = '') {
  const state = { status, hits: 0 };
  const server = await startServer(t, (request, response) => {
    state.hits++;
    request.resume().on('end', () => response.writeHead(state.status).end(body));
  });
  return Object.assign(state, server);
}

/** The first pick is the second instance, and then each in turn, so a test can say who is asked first. */
export const IN_ORDER = () => 0;

/** A call path to one service, `orders`, whose instances the test sets. */
export function callsTo(t, servers, settings = {}, { clock, random = seededRandom(1), ...options } = {}) {
  let instances;
  let changed = () => {};
  let release;
  const setInstances = (list) => {
    instances = list.map((server) => ('service' in server ? server : instanceAt(server)));
    changed('orders');
  };
  setInstances(servers);
  const discovery = {
    instances: (service) => (service === 'orders' ? instances : undefined),
    want: async () => {},
    state: () => ({ problem: null }),
    onChange: (listener) => {
      changed = listener;
    },
    beforeAcknowledge: (hook) => {
      release = hook;
    },
  };
  const logger = memoryLogger();
  const services = servicesSchema.parse({ orders: settings });
  const path = new CallPath({ discovery, services, logger, clock, random, ...options });
  const events = [];
  for (const name of ['breaker', 'ejected', 'readmitted', 'retry', 'rejected']) {
    path.events.on(name, ({ state, reason, forMs }) =>
      events.push(forMs ? name : [name, state ?? reason].join(' ').trim()),
    );
  }
  const controls = [];
  t.teardown(() => {
    for (const control of controls) control.abort();
    return path.close();
  });

  /** Resolves with the response, or with `{ error }`. The promise has the call's `abort`. */
  function call(request = {}, handler = {}) {
    let control;
    const result = new Promise((resolve) => {
      const seen = {};
      const chunks = [];
      control = path.call(
        { service: 'orders', method: 'GET', path: '/', headers: [], body: null, ...request },
        {
          onResponse: (status, headers) => Boolean(Object.assign(seen, { status, headers })),
          onData: (chunk) => chunks.push(chunk) > 0,
          onEnd: (trailers) => resolve({ ...seen, trailers, body: Buffer.concat(chunks).toString() }),
          onUpgrade: (status, _headers, socket) => resolve({ status, socket }),
          onError: (error) => resolve({ ...seen, error }),
          ...handler,
        },
      );
    });
    controls.push(control);
    return Object.assign(result, { abort: (reason, timedOut) => control.abort(reason, timedOut) });
  }

  async function repeat(count, request) {
    const results = [];
    while (results.length < count) results.push(await call(request));
    return results;
  }

  const stats = () => path.stats()[0];
  return {
    path,
    call,
    repeat,
    stats,
    events,
    logger,
    setInstances,
    released: (instance) => release(instance),
  };
}
