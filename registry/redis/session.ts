import { Redis, type RedisOptions } from 'ioredis';
import { z } from 'zod';
import { toError } from '../../core/errors.js';
import { noticeSchema } from '../table/cluster.js';
import { readStored } from '../table/record.js';
import type { Cell } from './replica.js';
import { STAMP_LENGTH } from './stamps.js';

const FORMAT = 'v1';
/** Under the three seconds that a client gives a node, so a write is answered even as Redis goes away. */
const TIMEOUT_MS = 2_000;
/** A report that has not come back after this long shows that the listening connection is dead. */
const MOST_UNECHOED_MS = 3_000;
const FIELDS_PER_SCAN = 1_000;

/**
 * Writes the cells that are newer than Redis's, and publishes them with the report under the next number.
 * `witness` names one field of the table, or is empty if there is none. When that field is gone, so is the
 * table: a number is then skipped, at which the nodes of every release refill it.
 */
const COMMIT = `
local table_key, nodes_key, meta_key = KEYS[1], KEYS[2], KEYS[3]
local channel, node, leaving, report = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local time = redis.call('TIME')
local now = time[1] .. string.format('%03d', math.floor(time[2] / 1000))
local function any_field() return redis.call('HSCAN', table_key, 0)[2][1] or '' end
local witness = redis.call('HGET', meta_key, 'witness')
local is_lost = witness and witness ~= '' and not redis.call('HGET', table_key, witness)
if not witness then is_lost = redis.call('HGET', meta_key, 'sequence') and any_field() == '' end
if is_lost then
  redis.call('HINCRBY', meta_key, 'sequence', 1)
  redis.call('HSET', meta_key, 'bornAt', now)
end
redis.call('HSETNX', meta_key, 'bornAt', now)
if leaving == 'true' then redis.call('HDEL', nodes_key, node) else redis.call('HSET', nodes_key, node, now) end
local lines = { redis.call('HINCRBY', meta_key, 'sequence', 1), report }
for i = 5, #ARGV, 2 do
  local field, value = ARGV[i], ARGV[i + 1]
  local stamp = string.sub(value, 1, ${STAMP_LENGTH})
  local held = string.match(redis.call('HGET', table_key, field) or '', '^(%d+) ') or ''
  if value == stamp then
    if held <= stamp then redis.call('HDEL', table_key, field) end
  elseif held < stamp then
    redis.call('HSET', table_key, field, value)
    lines[#lines + 1] = field
    lines[#lines + 1] = value
  end
end
if not (witness and redis.call('HGET', table_key, witness)) then
  redis.call('HSET', meta_key, 'witness', any_field())
end
redis.call('PUBLISH', channel, table.concat(lines, '\\n'))
return { lines[1], now }`;

const reportSchema = z.object({
  node: z.string(),
  leaving: z.boolean(),
  /** Whether it has changes that did not fit, as when it refills an emptied Redis. */
  more: z.boolean(),
  /** The keys of the instances that renewed on that node since its last report. */
  renewed: z.array(z.string()),
  /** Whether it may have missed heartbeats. The others answer with their `lastWords`. */
  rejoined: z.boolean().optional(),
  /** How long ago each instance last spoke to that node. */
  lastWords: z.array(z.tuple([z.string(), z.number()])).optional(),
  /** One that a later release added reads as null. */
  notices: z.array(noticeSchema.nullable().catch(null)),
});
export type NodeReport = z.output<typeof reportSchema>;

const commitReply = z.tuple([z.number(), z.coerce.number()]);

export interface RedisDialer {
  readonly db: number | undefined;
  /** A client that is not connected yet, and that neither queues nor retries. */
  client(): Redis;
}

export function dial(address: RedisOptions): RedisDialer {
  const client = (): Redis =>
    new Redis({
      ...address,
      protocol: 2,
      replyMapping: 'legacy',
      lazyConnect: true,
      enableOfflineQueue: false,
      retryStrategy: () => null,
      sentinelRetryStrategy: () => null,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      sentinelCommandTimeout: TIMEOUT_MS,
      disconnectTimeout: 0,
    });
  return { db: address.db, client };
}

/**
 * One unbroken stretch of contact with Redis. Messages are numbered, so a lost one, a flush and a rollback
 * all show as a wrong number. That or any other fault ends the session; nothing is retried within it.
 */
export class Session {
  readonly #commands: Redis;
  readonly #messages: Redis;
  readonly #keys: { table: string; nodes: string; meta: string; channel: string };
  readonly #ended = new AbortController();
  #heard: number | undefined;
  /** The number and Redis time of the oldest commit that has not come back as a message. */
  #unechoed: { sequence: number; atMs: number } | undefined;

  constructor(dialer: RedisDialer, prefix: string, receive: (report: NodeReport, cells: Cell[]) => void) {
    const base = `${prefix}:${FORMAT}`;
    // Channels are common to all of a server's databases.
    const channel = `${base}:reports:${dialer.db}`;
    this.#keys = { table: `${base}:table`, nodes: `${base}:nodes`, meta: `${base}:meta`, channel };
    this.#commands = this.#client(dialer);
    this.#messages = this.#client(dialer);
    this.#messages.on('message', (_channel, message) => {
      if (!this.ended.aborted) this.#read(message, receive);
    });
  }

  /** Its reason is the first fault. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Starts listening, and returns Redis's time in milliseconds. */
  async open(): Promise<number> {
    await Promise.all([this.#commands.connect(), this.#messages.connect()]);
    await this.#messages.subscribe(this.#keys.channel);
    const [seconds, microseconds] = await this.#commands.time();
    return Number(seconds) * 1000 + Number(microseconds) / 1000;
  }

  /** Returns Redis's time in milliseconds. */
  async commit(report: NodeReport, cells: readonly Cell[]): Promise<number> {
    const { table, nodes, meta, channel } = this.#keys;
    const head = [table, nodes, meta, channel, report.node, String(report.leaving), JSON.stringify(report)];
    const reply = await this.#commands.call('EVAL', [COMMIT, 3, ...head, ...cells.flat()]);
    const [sequence, atMs] = commitReply.parse(reply);
    if (this.#unechoed === undefined || this.#unechoed.sequence <= (this.#heard ?? 0)) {
      this.#unechoed = { sequence, atMs };
    }
    if (atMs - this.#unechoed.atMs > MOST_UNECHOED_MS) throw new Error('its messages stopped arriving');
    return atMs;
  }

  /** Not of one moment, but whatever changes meanwhile also arrives as a message. */
  async readTable(): Promise<Map<string, string>> {
    const table = new Map<string, string>();
    let cursor = '0';
    do {
      const [next, items] = await this.#commands.hscan(this.#keys.table, cursor, 'COUNT', FIELDS_PER_SCAN);
      for (const [field, value] of inPairs(items)) table.set(field, value);
      cursor = next;
    } while (cursor !== '0');
    return table;
  }

  /** When each node last reported, on Redis's clock. */
  async readNodes(): Promise<[name: string, atMs: number][]> {
    return Object.entries(await this.#commands.hgetall(this.#keys.nodes)).map(([name, at]) => [
      name,
      Number(at) || 0,
    ]);
  }

  async forgetNodes(names: readonly string[]): Promise<void> {
    await this.#commands.hdel(this.#keys.nodes, ...names);
  }

  /** When the table was begun, on Redis's clock. */
  async readBirth(): Promise<number> {
    return Number(await this.#commands.hget(this.#keys.meta, 'bornAt'));
  }

  end(cause: unknown): void {
    if (this.ended.aborted) return;
    this.#ended.abort(toError(cause));
    for (const client of [this.#commands, this.#messages]) {
      // ioredis listens for one error on its socket. TLS can raise a second, which would end the process.
      client.stream?.on('error', () => {});
      client.disconnect();
    }
  }

  #client(dialer: RedisDialer): Redis {
    const client = dialer.client();
    client.on('error', (error) => this.end(error));
    return client.on('close', () => this.end('the connection closed'));
  }

  #read(message: string, receive: (report: NodeReport, cells: Cell[]) => void): void {
    const [number, json = '', ...items] = message.split('\n');
    const report = readStored(reportSchema, json);
    const sequence = Number(number);
    if (report === undefined) this.end('a message could not be read');
    else if (this.#heard !== undefined && sequence !== this.#heard + 1)
      this.end('it was emptied or rolled back');
    else receive(report, inPairs(items));
    this.#heard = sequence;
  }
}

function inPairs(items: readonly string[]): Cell[] {
  return items.flatMap((field, index) => (index % 2 === 0 ? [[field, items[index + 1] ?? ''] as const] : []));
}
