import { readFileSync } from 'node:fs';
import { maxHeaderSize } from 'node:http';
import { connect as connectTcp, isIP, Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, createSecureContext } from 'node:tls';
import { buildConnector, Client } from 'undici';
import type { Cancel } from '../../core/clock.js';
import { messageOf, SettingsError, toError } from '../../core/errors.js';
import { connectingTo } from '../../core/host-names.js';
import type { ServiceSettings, ServicesSettings } from '../../core/settings/schema/services.js';
import { unbracketed } from '../../core/text.js';
import { SHARED_READS } from './shared-reads.js';

/** An idle connection is closed this long before the limit that its server advertises. */
const KEEP_ALIVE_MARGIN_MS = 1000;
const TCP_PROBE_AFTER_MS = 60_000;

/** How a service's connections are made and kept. A connection lives only as long as its dialer is in use. */
export interface Dialer {
  readonly options: Client.Options;
  readonly maxConnections: number;
  readonly maxAgeMs: number;
  readonly keepAliveMs: number;
  readonly connectTimeoutMs: number;
  /** The most for a response's headers. */
  readonly headerBytes: number;
  /** Connects when it is first given a request. Throws if `origin` is no address. */
  open(origin: string, onSocket: (socket: Socket) => void): Client;
  /** Throws if `origin` is no address. */
  connectForHttp2(origin: string): Socket;
  /** Tries to open a connection, and closes it again. That keeps no process running. */
  reach(origin: string, onDone: (error: Error | undefined) => void): Cancel;
  /** A dialer like this one that takes any host name to have these addresses. TLS still goes by the name. */
  at(addresses: readonly string[]): Dialer;
}

function readPem(source: string | undefined): string | undefined {
  return source === undefined || source.includes('-----BEGIN') ? source : readFileSync(source, 'utf8');
}

function recipeOf({ tls, connectTimeout, connections }: ServiceSettings, headerBytes: number) {
  const pems = { ca: readPem(tls.ca), cert: readPem(tls.cert), key: readPem(tls.key) };
  if (pems.ca?.includes('-----BEGIN') === false) throw new Error('`ca` holds no PEM certificate');
  if ((pems.cert === undefined) !== (pems.key === undefined)) throw new Error('`cert` and `key` go together');
  return { pems, servername: tls.servername, connectTimeout, headerBytes, ...connections };
}

type Written = (error?: Error | null) => void;

/**
 * A server that rejects an upload may answer and then reset the connection. Node destroys a socket as soon
 * as a write fails, with that answer still unread, so the failure is held back for one poll of the loop.
 */
function readBeforeFailing(socket: Socket): void {
  const patiently =
    (written: Written): Written =>
    (error) =>
      error ? setImmediate(() => setImmediate(written, error)) : written();
  const { _write: write, _writev: writev } = socket;
  socket._write = (chunk, encoding, written) => write.call(socket, chunk, encoding, patiently(written));
  socket._writev = (chunks, written) => writev?.call(socket, chunks, patiently(written));
}

function createDialer(recipe: ReturnType<typeof recipeOf>, addresses?: readonly string[]): Dialer {
  const { pems, servername, connectTimeout, headerBytes, keepAlive, max, maxAge } = recipe;
  const secureContext = (pems.ca ?? pems.cert) === undefined ? undefined : createSecureContext(pems);
  const route = addresses && connectingTo(addresses);
  const connector = buildConnector({
    ...route,
    secureContext,
    timeout: connectTimeout,
    onread: SHARED_READS,
  });
  // Left alone, undici would check the certificate against the request's Host header.
  const connect: buildConnector.connector = (target, callback) =>
    connector({ ...target, servername }, callback);
  const options: Client.Options = {
    connect,
    maxHeaderSize: headerBytes,
    keepAliveTimeout: keepAlive,
    keepAliveMaxTimeout: keepAlive,
    keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN_MS,
    // The call keeps these limits itself, to the millisecond.
    headersTimeout: 0,
    bodyTimeout: 0,
  };
  return {
    maxConnections: max === 0 ? Number.POSITIVE_INFINITY : max,
    maxAgeMs: maxAge,
    keepAliveMs: keepAlive,
    connectTimeoutMs: connectTimeout,
    headerBytes,
    options,
    open: (origin, onSocket) =>
      new Client(origin, {
        ...options,
        connect: (target, callback) =>
          connect(target, (...result) => {
            if (result[0] === null) {
              readBeforeFailing(result[1]);
              onSocket(result[1]);
            }
            callback(...result);
          }),
      }),
    connectForHttp2: (origin) => connectForHttp2(new URL(origin), { ...route, secureContext, servername }),
    reach: (origin, onDone) => reach(connect, origin, onDone),
    at: (given) => createDialer(recipe, given),
  };
}

function connectForHttp2(url: URL, options: ConnectionOptions): Socket {
  const host = unbracketed(url.hostname);
  const isSecure = url.protocol === 'https:';
  const target = { ...options, host, port: Number(url.port || (isSecure ? 443 : 80)) };
  const { servername = isIP(host) === 0 ? host : undefined } = options;
  const socket = isSecure ? connectTls({ ...target, servername, ALPNProtocols: ['h2'] }) : connectTcp(target);
  return socket.setKeepAlive(true, TCP_PROBE_AFTER_MS);
}

function reach(
  connect: buildConnector.connector,
  origin: string,
  onDone: (error: Error | undefined) => void,
): Cancel {
  try {
    const { host, hostname, protocol, port } = new URL(origin);
    const target = { host, hostname: unbracketed(hostname), protocol, port };
    // undici's types leave out that it returns the socket.
    const socket: unknown = connect(target, (error, opened) => {
      opened?.destroy();
      onDone(error ?? undefined);
    });
    if (!(socket instanceof Socket)) return () => undefined;
    socket.unref();
    return () => void socket.destroy();
  } catch (error) {
    const immediate = setImmediate(onDone, toError(error));
    return () => clearImmediate(immediate);
  }
}

/** The dialers for one version of the settings. Making them reads and checks every certificate. */
export class Dialers {
  readonly #byRecipe = new Map<string, Dialer>();
  readonly #byService = new Map<string, Dialer>();
  readonly #default: Dialer;
  readonly #headerBytes: number;

  /** A dialer that `previous` has and that has not changed is kept, and so are its connections. */
  constructor(services: ServicesSettings, headerBytes = 0, previous?: Dialers) {
    this.#headerBytes = Math.max(headerBytes, maxHeaderSize);
    const earlier = previous === undefined ? undefined : previous.#byRecipe;
    this.#default = this.#create('default', services.default, earlier);
    for (const [name, settings] of Object.entries(services)) {
      this.#byService.set(name, this.#create(name, settings, earlier));
    }
  }

  for(service: string): Dialer {
    return this.#byService.get(service) ?? this.#default;
  }

  #create(name: string, settings: ServiceSettings, earlier: ReadonlyMap<string, Dialer> | undefined): Dialer {
    try {
      const recipe = recipeOf(settings, this.#headerBytes);
      const key = JSON.stringify(recipe);
      const known = this.#byRecipe.get(key) ?? earlier?.get(key);
      const dialer = known ?? createDialer(recipe);
      this.#byRecipe.set(key, dialer);
      return dialer;
    } catch (error) {
      throw new SettingsError(`services.${name}.tls: ${messageOf(error)}`, { cause: error });
    }
  }
}
