import { EventEmitter } from 'node:events';
import { STAMP_LENGTH } from '#registry/redis/stamps.js';
import { Process, pipe } from './world.js';

const TIMEOUT_MS = 2_000;

/** Stands in for Redis, with the commit script written again in JavaScript. `npm run drill` has the real one. */
export class SimulatedRedis {
  isDown = false;
  /** Hashes, by the last word of their key. */
  keys = new Map();
  clients = new Set();

  constructor(world) {
    this.world = world;
    this.process = new Process(world);
  }

  dialer(process, isCut) {
    return { db: 0, client: () => new Client(this, process, isCut) };
  }

  hash(key) {
    const name = key.split(':').at(-1);
    if (!this.keys.has(name)) this.keys.set(name, new Map());
    return this.keys.get(name);
  }

  dropConnections(isChosen = () => true) {
    for (const client of this.clients) if (isChosen()) client.drop();
  }

  commit([, , tableKey, nodesKey, metaKey, channel, node, leaving, report, ...items]) {
    const [table, nodes, meta] = [tableKey, nodesKey, metaKey].map((key) => this.hash(key));
    const now = String(this.world.wallMs());
    const witness = meta.get('witness');
    if (witness && !table.has(witness)) meta.set('sequence', meta.get('sequence') + 1).set('bornAt', now);
    if (!meta.has('bornAt')) meta.set('bornAt', now);
    if (leaving === 'true') nodes.delete(node);
    else nodes.set(node, now);
    meta.set('sequence', (meta.get('sequence') ?? 0) + 1);
    const lines = [meta.get('sequence'), report];
    for (let at = 0; at < items.length; at += 2) {
      const [field, value] = items.slice(at);
      const stamp = value.slice(0, STAMP_LENGTH);
      const held = table.get(field)?.slice(0, STAMP_LENGTH) ?? '';
      if (value === stamp) {
        if (held <= stamp) table.delete(field);
      } else if (held < stamp) {
        table.set(field, value);
        lines.push(field, value);
      }
    }
    if (!table.has(witness)) meta.set('witness', table.keys().next().value ?? '');
    for (const client of this.clients) client.publish(channel, lines.join('\n'));
    return [lines[0], now];
  }
}

/** As much of an ioredis client as a session uses. */
class Client extends EventEmitter {
  #redis;
  #process;
  #up;
  #down;
  #pending = new Set();
  #isClosed = false;
  #isSubscribed = false;

  constructor(redis, process, isCut) {
    super();
    this.#redis = redis;
    this.#process = process;
    this.#up = pipe(redis.world, redis.process, isCut);
    this.#down = pipe(redis.world, process, isCut);
    process.onDeath.add(() => redis.clients.delete(this));
  }

  connect = () =>
    this.#command(() => (this.#redis.isDown ? this.drop() : this.#redis.clients.add(this)), true);
  subscribe = () => this.#command(() => (this.#isSubscribed = true));
  time = () => this.#command(() => [0, this.#redis.world.wallMs() * 1000]);
  call = (_eval, words) => this.#command(() => this.#redis.commit(words));
  hscan = (key) => this.#command(() => ['0', [...this.#redis.hash(key)].flat()]);
  hgetall = (key) => this.#command(() => Object.fromEntries(this.#redis.hash(key)));
  hget = (key, field) => this.#command(() => this.#redis.hash(key).get(field) ?? null);
  hdel = (key, ...fields) => this.#command(() => fields.map((field) => this.#redis.hash(key).delete(field)));

  publish(channel, message) {
    if (this.#isSubscribed) this.#down(() => this.emit('message', channel, message));
  }

  /** From Redis's side. */
  drop() {
    this.#redis.clients.delete(this);
    this.#down(() => this.disconnect());
  }

  disconnect() {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#isSubscribed = false;
    this.#up(() => this.#redis.clients.delete(this));
    for (const reject of this.#pending) reject(new Error('Connection is closed.'));
    this.emit('close');
  }

  #command(execute, opens = false) {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) return reject(new Error('Connection is closed.'));
      const cancel = this.#process.after(TIMEOUT_MS, () => reject(new Error('Command timed out')));
      this.#pending.add(reject);
      this.#up(() => {
        if (!opens && !this.#redis.clients.has(this)) return;
        const reply = execute();
        this.#down(() => {
          cancel();
          this.#pending.delete(reject);
          resolve(reply);
        });
      });
    });
  }
}
