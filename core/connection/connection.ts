import { once } from 'node:events';
import { connect } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Dispatcher } from 'undici';
import type { Random } from '../clock.js';
import { codeOf, messageOf } from '../errors.js';
import { readUpTo } from '../read-up-to.js';
import type { ConnectionSettings } from '../settings/schema/discovery.js';
import { type Dialect, dialectFor, parseAddress, type RegistryAddress, readAuthority } from './addresses.js';
import { MAX_REFUSAL_BYTES, RegistryUnreachableError, reasonIn } from './errors.js';
import { SocketWire, type Wire } from './wire.js';

/** Eureka's JSON takes about 1.3 kB an instance, so this holds some 200,000. */
const MAX_REPLY_BYTES = 256 * 2 ** 20;

/** The back-off for coming back to a registry, after a failure or when a held connection ends. */
export const RECONNECT = {
  firstMs: 50,
  /** Short, so that a restarted registry is whole again within seconds. */
  longestMs: 2_000,
  /** A connection that lasted this long starts the back-off afresh. */
  steadyMs: 250,
} as const;

export interface RegistryRequest {
  readonly method: Dispatcher.HttpMethod;
  /** Starts with a slash, and follows the URL's own path. */
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** Sent as a JSON body. */
  readonly json?: unknown;
  /** How much longer than `requestTimeout` the registry may stay silent, when it is expected to wait. */
  readonly patienceMs?: number;
  /** A status below 500 that also means "try the next URL". */
  readonly unavailable?: number;
  /** Tells the registry the port at this end, by which it knows a proxy. The path must have a query. */
  readonly namesPort?: boolean;
  readonly signal?: AbortSignal;
}

export interface RegistryReply {
  readonly status: number;
  readonly headers: Dispatcher.ResponseData['headers'];
  /** Unzipped, if it came zipped. */
  readonly text: string;
}

/** A response whose body is still arriving, with no limit on its silences. */
export interface RegistryStream {
  readonly body: Dispatcher.ResponseData['body'];
  readonly status: number;
  /** Sends a request to the node that serves this stream, and to no other. */
  answer(request: RegistryRequest): Promise<RegistryReply>;
  /** Makes later requests start from another node. */
  distrust(): void;
  /** Asks the other nodes at once. Later requests start from the first whose reply is good, if any is. */
  seekOther(request: RegistryRequest, isGood: (reply: RegistryReply) => boolean): Promise<boolean>;
}

interface ConnectionParts {
  /** Its sockets do not keep the process running. */
  readonly background?: boolean;
  readonly random?: Random;
  /** Stands in for the network. */
  readonly wire?: Wire | undefined;
}

/**
 * Talks to whichever of a registry's URLs works. It stays with one until that fails to connect, falls
 * silent or answers 5xx, then tries each of the others once. Any other status is the caller's to judge.
 */
export class RegistryConnection {
  readonly dialect: Dialect;
  readonly #addresses: readonly RegistryAddress[];
  readonly #timeoutMs: number;
  readonly #wire: Wire;
  #current = 0;

  constructor(
    settings: ConnectionSettings,
    { background = false, random = Math.random, wire }: ConnectionParts = {},
  ) {
    const { url, spread, token, ca, requestTimeout } = settings;
    this.#addresses = (spread ? shuffled(url, random) : url).map((text) => parseAddress(text, token));
    this.dialect = dialectFor(settings);
    this.#timeoutMs = Math.ceil(requestTimeout);
    const trust = ca === undefined ? {} : { ca: readAuthority('registry.ca', ca) };
    const dialing = { timeout: this.#timeoutMs, ...trust };
    this.#wire = wire ?? new SocketWire(dialing, background);
  }

  /** The URL in use, without credentials. */
  get url(): string {
    const address = this.#addresses[this.#current];
    return `${address?.origin}${address?.basePath}`;
  }

  request(request: RegistryRequest): Promise<RegistryReply> {
    return this.#failOver((address) => this.#exchange(address, request), request.signal);
  }

  open(request: RegistryRequest): Promise<RegistryStream> {
    return this.#failOver(async (address) => {
      const { statusCode, body } = await this.#send(address, request, 0);
      return {
        status: statusCode,
        body,
        answer: (followUp) => this.#exchange(address, followUp),
        distrust: () => this.#leave(address),
        seekOther: (question, isGood) => this.#seekOther(address, question, isGood),
      };
    }, request.signal);
  }

  /** This machine's address on the interface that reaches the registry. */
  localAddress(family: 0 | 4, signal: AbortSignal): Promise<string> {
    return this.#failOver(async ({ host, port }) => {
      const socket = connect({ host, port, family, timeout: this.#timeoutMs });
      socket.on('timeout', () => socket.destroy(new Error('timed out')));
      try {
        await once(socket, 'connect', { signal });
        if (socket.localAddress === undefined) throw new Error('closed at once');
        return socket.localAddress;
      } finally {
        socket.destroy();
      }
    }, signal);
  }

  /** Cuts off whatever is under way. */
  close(): Promise<void> {
    return this.#wire.close();
  }

  async #failOver<Result>(
    attempt: (address: RegistryAddress) => Promise<Result>,
    signal: AbortSignal | undefined,
  ): Promise<Result> {
    const failures: string[] = [];
    let cause: unknown;
    for (const address of [
      ...this.#addresses.slice(this.#current),
      ...this.#addresses.slice(0, this.#current),
    ]) {
      try {
        return await attempt(address);
      } catch (error) {
        signal?.throwIfAborted();
        this.#leave(address);
        failures.push(`${address.origin}${address.basePath} (${describeFailure(error)})`);
        cause = error;
      }
    }
    throw new RegistryUnreachableError(failures, { cause });
  }

  async #seekOther(
    from: RegistryAddress,
    request: RegistryRequest,
    isGood: (reply: RegistryReply) => boolean,
  ): Promise<boolean> {
    const offers = this.#addresses.map(async (address, index) => {
      if (address !== from && isGood(await this.#exchange(address, request))) return index;
      throw new Error('no better');
    });
    const index = await Promise.any(offers).catch(() => undefined);
    this.#current = index ?? this.#current;
    return index !== undefined;
  }

  /** Requests that fail together on one address move the choice along once. */
  #leave(address: RegistryAddress): void {
    if (this.#addresses[this.#current] !== address) return;
    this.#current = (this.#current + 1) % this.#addresses.length;
  }

  async #exchange(address: RegistryAddress, request: RegistryRequest): Promise<RegistryReply> {
    const { statusCode, headers, body } = await this.#send(address, request, this.#timeoutMs);
    return {
      status: statusCode,
      headers,
      text: await readText(body, headers['content-encoding'] === 'gzip'),
    };
  }

  async #send(
    { origin, basePath, authorization }: RegistryAddress,
    { method, path, headers, json, patienceMs = 0, unavailable, namesPort, signal }: RegistryRequest,
    bodyTimeoutMs: number,
  ): Promise<Dispatcher.ResponseData> {
    const response = await this.#wire[namesPort ? 'requestNamingPort' : 'request']({
      origin,
      method,
      path: basePath + path,
      headers: {
        authorization,
        'content-type': json === undefined ? undefined : 'application/json',
        ...headers,
      },
      body: json === undefined ? null : JSON.stringify(json),
      headersTimeout: this.#timeoutMs + patienceMs,
      bodyTimeout: bodyTimeoutMs,
      signal,
    });
    if (response.statusCode < 500 && response.statusCode !== unavailable) return response;
    // A registry that is full, or still starting, says so in the body.
    const body = addAbortSignal(AbortSignal.timeout(this.#timeoutMs), response.body);
    const text = await readUpTo(body, MAX_REFUSAL_BYTES).catch(() => undefined);
    throw new Error(`answered ${response.statusCode}${reasonIn(text?.toString() ?? '')}`);
  }
}

/** The whole order and not only its start, so that the clients of a lost node do not all go to the same one. */
function shuffled(urls: readonly string[], random: Random): string[] {
  const drawn = urls.map((url) => ({ url, lot: random() }));
  return drawn.sort((a, b) => a.lot - b.lot).map(({ url }) => url);
}

async function readText(body: AsyncIterable<Buffer>, zipped: boolean): Promise<string> {
  const whole = await readUpTo(body, MAX_REPLY_BYTES);
  if (whole === undefined) throw new Error(`answered with over ${MAX_REPLY_BYTES} bytes`);
  const plain =
    zipped && whole.length > 0 ? await promisify(gunzip)(whole, { maxOutputLength: MAX_REPLY_BYTES }) : whole;
  return plain.toString();
}

function describeFailure(error: unknown): string {
  return codeOf(error) === 'ECONNREFUSED' ? 'connection refused' : messageOf(error);
}
