import http, { type IncomingMessage, ServerResponse } from 'node:http';
import https from 'node:https';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import Fastify, { type FastifyInstance } from 'fastify';
import type { Clock } from '../../../core/clock.js';
import type { Logger } from '../../../core/log.js';
import type { GatewaySettings } from '../../../core/settings/schema/gateway.js';
import { toOriginForm } from '../../http/absolute-form.js';
import { isProbe } from '../../http/health-path.js';
import { Flow } from '../flow.js';
import { type CallerOwner, Http2Caller } from '../http2/caller.js';
import { Http2Output } from '../http2/output.js';
import type { ListenerStats } from '../observer.js';
import type { Output } from '../output.js';
import type { Runtime } from '../runtime.js';
import { currentAnswer } from '../sockets.js';
import { EndlessStreams } from '../streams.js';
import { Admission } from './admission.js';
import { Connections } from './connections.js';
import { drain } from './drain.js';
import { GatewayMessage } from './message.js';
import { awaitTurn, endAfter, lastOwed } from './pipeline.js';
import { answerProbe } from './probe.js';
import { ALPN_PROTOCOLS, divertHttp2 } from './protocols.js';
import { HEADERS_TIMED_OUT, refuseUnreadable } from './unreadable.js';

const WARNING_INTERVAL_MS = 60_000;

interface ListenerParts {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly awaitsList: () => boolean;
}

/**
 * The public listener. Requests go from Node's server straight to a `Flow`, so Fastify's router, body
 * parsers and list of methods never apply to them. The Fastify app serves `forward` routes only.
 */
export class Listener {
  readonly app: FastifyInstance;
  readonly streams = new EndlessStreams();
  stopping = false;
  readonly #server: http.Server;
  readonly #connections: Connections;
  readonly #admission: Admission;
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #awaitsList: () => boolean;
  readonly #warnedAtMs = new Map<string, number>();
  #runtime: Runtime | undefined;
  #ready = true;

  constructor(
    { limits, http2 }: GatewaySettings,
    tls: SecureContextOptions | undefined,
    { clock, logger, awaitsList }: ListenerParts,
  ) {
    const options = {
      IncomingMessage: GatewayMessage,
      maxHeaderSize: limits.headerSize,
      headersTimeout: Math.ceil(limits.headersTimeout),
      keepAliveTimeout: Math.ceil(limits.keepAliveTimeout),
      connectionsCheckingInterval: Math.ceil(Math.min(limits.headersTimeout / 4, 1000)),
      // Checked with the rest of the request, so that the refusal has the usual body.
      requireHostHeader: false,
      // A body has an idle limit instead, so that a long upload lives.
      requestTimeout: 0,
    };
    const server: http.Server = tls
      ? https.createServer({
          ...options,
          ...tls,
          handshakeTimeout: options.headersTimeout,
          ...(http2 && { ALPNProtocols: ALPN_PROTOCOLS }),
        })
      : http.createServer(options);
    if (http2) this.#acceptHttp2(server, limits, clock);
    const onRequest = (message: IncomingMessage, output: ServerResponse): void => {
      if (output.socket !== null) this.#admit(message, output, false);
      else awaitTurn(message.socket, output, () => this.#admit(message, output, false));
    };
    const onUpgrade = (message: IncomingMessage, socket: Duplex, head: Buffer): void => {
      if (socket instanceof Socket) this.#onUpgrade(message, socket, head);
      else socket.destroy();
    };
    // Node drops headers beyond 2,000 without a word. The size limit bounds them already.
    server.maxHeadersCount = 0;
    server
      .on('connection', () => this.#admission.onConnection())
      .on('request', onRequest)
      .on('checkContinue', onRequest)
      .on('upgrade', onUpgrade)
      .on('connect', onUpgrade);
    this.#server = server;
    this.#clock = clock;
    this.#logger = logger;
    this.#awaitsList = awaitsList;
    this.#admission = new Admission(clock);
    this.#connections = new Connections(server, () =>
      this.#warn('Closing new connections, because gateway.limits.connections are open.'),
    );
    this.app = Fastify({
      serverFactory: () => server,
      clientErrorHandler: (error, socket) => refuseUnreadable(error, socket, clock),
      forceCloseConnections: false,
      return503OnClosing: false,
    });
  }

  /** Serves new requests with this from now on. */
  use(runtime: Runtime): void {
    this.#runtime = runtime;
    this.#connections.limit = runtime.gateway.limits.connections;
    this.#admission.maxWaitMs = runtime.gateway.limits.overloadWait;
  }

  stats(): ListenerStats {
    const { open, refused } = this.#connections;
    return { connections: open.size, refusedConnections: refused, shedRequests: this.#admission.shed };
  }

  /** Fails probes, and ends each connection with its next answer, so that callers move before the port closes. */
  turnUnready(): void {
    this.#ready = false;
    this.stopping = true;
    for (const caller of this.#connections.http2.values()) caller.dismiss();
  }

  async close(timeoutMs: number): Promise<void> {
    this.stopping = true;
    await drain(
      { server: this.#server, connections: this.#connections, streams: this.streams, clock: this.#clock },
      timeoutMs,
    );
    await this.app.close();
  }

  #acceptHttp2(server: http.Server, limits: GatewaySettings['limits'], clock: Clock): void {
    const owner: CallerOwner = {
      limits,
      clock,
      onRequest: (message, output) => this.#admit(message, output, false),
      onResetFlood: () => this.#warn('Ending an HTTP/2 connection, because it resets too many streams.'),
    };
    divertHttp2(server, {
      headersTimeoutMs: limits.headersTimeout,
      onHttp2: (socket) => this.#connections.addHttp2(socket, new Http2Caller(socket, owner)),
      onSilence: (socket) => refuseUnreadable(HEADERS_TIMED_OUT, socket, clock),
    });
  }

  #admit(message: IncomingMessage, output: Output, upgrade: boolean): void {
    const runtime = this.#runtime;
    if (runtime === undefined) return;
    this.#connections.onRequest(message.socket);
    toOriginForm(message);
    if (isProbe(message.url, runtime.gateway.healthPath)) {
      answerProbe(message, output, { ready: this.#ready, awaitsList: this.#awaitsList() });
      return;
    }
    if (!this.#admission.busy) {
      new Flow(message, output, upgrade, runtime).start();
      return;
    }
    this.#admission.wait({
      lane: runtime.peers.clientAddress(message, runtime.peers.of(message.socket)),
      sinceMs: this.#clock.nowMs(),
      serve: () => isAwaited(output) && new Flow(message, output, upgrade, runtime).start(),
      refuse: () => {
        this.#warn('Answering some requests with 503, because the gateway’s processor cannot keep up.');
        if (isAwaited(output)) new Flow(message, output, upgrade, runtime).shed();
      },
    });
  }

  /** Gives the bare socket a response object, so that an upgrade takes the same way as any request. */
  #onUpgrade(message: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on('error', () => socket.destroy());
    socket.on('drain', () => currentAnswer(socket)?.emit('drain')).once('end', () => socket.destroySoon());
    const owed = lastOwed(socket);
    if (owed !== undefined) {
      // A client that pipelines sends again what a closed connection left unanswered (RFC 9112, 9.3.2).
      owed.shouldKeepAlive = false;
      endAfter(socket, owed, () => socket.destroySoon());
      socket.resume();
      return;
    }
    const output = new ServerResponse(message);
    output.shouldKeepAlive = false;
    output.assignSocket(socket);
    output.once('finish', () => socket.destroySoon());
    if (head.length > 0) socket.unshift(head);
    this.#admit(message, output, true);
  }

  #warn(message: string): void {
    const nowMs = this.#clock.nowMs();
    if (nowMs - (this.#warnedAtMs.get(message) ?? Number.NEGATIVE_INFINITY) < WARNING_INTERVAL_MS) return;
    this.#warnedAtMs.set(message, nowMs);
    this.#logger.warn(message);
  }
}

function isAwaited(output: Output): boolean {
  return output instanceof Http2Output ? output.isOpen : output.req.socket.writable;
}
