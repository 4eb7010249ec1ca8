import { registrySchema } from '#core/settings/schema/registry.js';
import { nativeOperations } from '#registry/api/index.js';
import { Readiness } from '#registry/http/readiness.js';
import { Thaw } from '#registry/http/thaw.js';
import { Insight } from '#registry/insight/insight.js';
import { Drains } from '#registry/lifecycle/drains.js';
import { Presence } from '#registry/lifecycle/presence.js';
import { RedisStore } from '#registry/redis/redis-store.js';
import { Refusal } from '#registry/table/errors.js';
import { Registry } from '#registry/table/registry.js';
import { Watchers } from '#registry/watch/watchers.js';
import { Process } from './world.js';

export const silent = { debug() {}, info() {}, warn() {}, error() {} };

/** One run of a registry node: the real table, store and native API, without Fastify and sockets. */
export class SimulatedNode {
  isListening = true;
  #readiness = new Readiness();
  #streams;
  #routes;
  #thaw;

  constructor(world, name, options, dial) {
    const clock = new Process(world);
    const settings = registrySchema.parse(options);
    const registry = new Registry(settings, clock, silent);
    const context = {
      registry,
      settings,
      clock,
      logger: silent,
      allows: () => true,
      holdReadiness: (what) => this.#readiness.hold(what),
      status: () => ({ ready: this.#readiness.ready, ageMs: registry.ageMs, store: store.state() }),
    };
    const store = new RedisStore(dial(clock), context);
    const watchers = new Watchers(registry, store, clock);
    const drains = new Drains(registry, watchers, store, clock);
    registry.store = store;
    Object.assign(this, { name, process: clock, registry, store });
    this.#streams = { watchers, drains, presence: new Presence(registry, store, clock) };
    this.#thaw = new Thaw(clock);
    this.#routes = nativeOperations(context, this.#streams, new Insight(context, store)).map((operation) => ({
      ...operation,
      pattern: new RegExp(`^${operation.url.replace(/:(\w+)/g, '(?<$1>[^/]+)')}$`),
    }));
    void store.join(name);
  }

  get isReady() {
    return this.#readiness.ready;
  }

  /** Stops as on SIGTERM. */
  async stop() {
    this.isListening = false;
    for (const part of Object.values(this.#streams)) part.close();
    await this.registry.close();
    this.process.kill();
  }

  /** Calls `answer(status, body)`, or `openStream()` for a Writable. */
  async serve({ method, path, body }, socket, answer, openStream) {
    const { pathname, searchParams } = new URL(path, 'http://node');
    const route = this.#routes.find((route) => route.method === method && route.pattern.test(pathname));
    const request = {
      params: { ...route.pattern.exec(pathname).groups },
      query: Object.fromEntries(searchParams),
      headers: {},
      body: Buffer.from(body ?? ''),
      raw: { socket },
    };
    let status = 200;
    const reply = {
      code(code) {
        status = code;
        return reply;
      },
      type: () => reply,
      send: (text) => answer(status, text),
      hijack: () => ({ raw: { writeHead: openStream } }),
    };
    if (route.need === 'read' && !route.whileStarting && !this.isReady) return answer(503);
    if (route.need !== 'read' && this.#thaw.isRecent() && !(await this.#thaw.isAwaited(socket))) return;
    try {
      const document = await route.handler(request, reply);
      if (document !== undefined) answer(status, JSON.stringify(document));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      answer(error.statusCode);
    }
  }
}
