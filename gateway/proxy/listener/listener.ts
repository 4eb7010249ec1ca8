import { randomUUID } from 'node:crypto';
import http, { IncomingMessage, ServerResponse, STATUS_CODES } from 'node:http';
import https from 'node:https';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import Fastify, { type FastifyInstance } from 'fastify';
import { type Clock, every } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import type { GatewaySettings } from '../../core/settings/schema/gateway.js';
import { toOriginForm } from '../http/absolute-form.js';
import { errorBody } from '../http/errors.js';
import { declaredBytes } from './request-body.js';

type RequestHandler = (message: IncomingMessage, output: ServerResponse, upgrade: boolean) => void;

const SWEEP_INTERVAL_MS = 25;
const PARSER_REFUSALS = new Map<string | undefined, [status: number, message: string]>([
  ['HPE_HEADER_OVERFLOW', [431, 'The request line and headers are too large.']],
  ['ERR_HTTP_REQUEST_TIMEOUT', [408, 'The request headers did not arrive in time.']],
]);

/**
 * Lets Node hand over the socket for a WebSocket only. Any other offer, such as the `h2c` that Java's
 * client makes even on a POST, is served as a plain request: a tunnel to HTTP/2 would bypass every route.
 */
class GatewayMessage extends IncomingMessage {
  declare offersUpgrade: boolean | null;

  get upgrade(): boolean {
    if (!this.offersUpgrade || this.method === 'CONNECT') return this.offersUpgrade === true;
    return (
      this.method === 'GET' &&
      this.headers.upgrade?.toLowerCase() === 'websocket' &&
      declaredBytes(this) === 0
    );
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered;
  }
}

/**
 * The public listener. Requests go from Node's server straight to the handler, so Fastify's router, body
 * parsers and list of methods never apply to them. The Fastify app serves `forward` routes only.
 */
export class Listener {
  readonly app: FastifyInstance;
  stopping = false;
  readonly #handle: RequestHandler;
  readonly #clock: Clock;
  readonly #sockets = new Set<Socket>();
  readonly #upgraded = new WeakSet<Duplex>();
  /** Answers that wait behind another on their connection. Node never tells them that it has closed. */
  readonly #pipelined = new WeakMap<Socket, Set<ServerResponse>>();

  constructor(
    { limits }: GatewaySettings,
    tls: SecureContextOptions | undefined,
    clock: Clock,
    handle: RequestHandler,
  ) {
    this.#handle = handle;
    this.#clock = clock;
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
      ? https.createServer({ ...options, ...tls, handshakeTimeout: options.headersTimeout })
      : http.createServer(options);
    const onRequest = (message: IncomingMessage, output: ServerResponse): void =>
      this.#onRequest(message, output);
    const onUpgrade = (message: IncomingMessage, socket: Duplex, head: Buffer): void =>
      this.#onUpgrade(message, socket, head);
    // Node drops headers beyond 2,000 without a word. The size limit bounds them already.
    server.maxHeadersCount = 0;
    server.on(tls ? 'secureConnection' : 'connection', (socket: Socket) => this.#track(socket));
    server
      .on('request', onRequest)
      .on('checkContinue', onRequest)
      .on('upgrade', onUpgrade)
      .on('connect', onUpgrade);
    this.app = Fastify({
      serverFactory: () => server,
      clientErrorHandler: (error, socket) => this.#refuseUnreadable(error, socket),
      forceCloseConnections: false,
      return503OnClosing: false,
    });
  }

  /** Stops accepting, lets running requests finish, and cuts those that outlast the timeout. */
  async close(timeoutMs: number): Promise<void> {
    this.stopping = true;
    const stopSweeping = every(this.#clock, SWEEP_INTERVAL_MS, () => this.#closeIdle());
    const cancelCut = this.#clock.after(timeoutMs, () => {
      for (const socket of this.#sockets) socket.destroy();
    });
    const closed = new Promise((resolve) => this.app.server.close(resolve));
    this.#closeIdle();
    await closed;
    stopSweeping();
    cancelCut();
    await this.app.close();
  }

  /** A WebSocket never finishes by itself, and its client is better off reconnecting to another gateway. */
  #closeIdle(): void {
    this.app.server.closeIdleConnections();
    for (const socket of this.#sockets)
      if (socket.bytesRead === 0 || this.#upgraded.has(socket)) socket.destroy();
  }

  #track(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once('close', () => {
      this.#sockets.delete(socket);
      for (const output of this.#pipelined.get(socket) ?? []) output.emit('close');
    });
  }

  #onRequest(message: IncomingMessage, output: ServerResponse): void {
    if (output.socket === null) {
      const waiting = this.#pipelined.get(message.socket) ?? new Set();
      this.#pipelined.set(message.socket, waiting.add(output));
      output.once('socket', () => waiting.delete(output));
    }
    toOriginForm(message);
    this.#handle(message, output, false);
  }

  /** Gives the bare socket a response object, so that an upgrade takes the same way as any request. */
  #onUpgrade(message: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.on('error', () => socket.destroy());
    if (!(socket instanceof Socket) || currentAnswer(socket) !== undefined) {
      socket.destroy();
      return;
    }
    const output = new ServerResponse(message);
    output.shouldKeepAlive = false;
    output.assignSocket(socket);
    output.once('finish', () => socket.destroySoon());
    socket.on('drain', () => output.emit('drain')).once('end', () => socket.destroySoon());
    if (head.length > 0) socket.unshift(head);
    this.#upgraded.add(socket);
    toOriginForm(message);
    this.#handle(message, output, true);
  }

  #refuseUnreadable(error: Error, socket: Socket): void {
    if (!socket.writable || codeOf(error) === 'ECONNRESET' || currentAnswer(socket)?.headersSent) {
      socket.destroy();
      return;
    }
    const [status, message] = PARSER_REFUSALS.get(codeOf(error)) ?? [400, 'The request is not valid HTTP.'];
    const body = JSON.stringify(errorBody(this.#clock, status, message, null, randomUUID()));
    const head = `content-type: application/json; charset=utf-8\r\ncontent-length: ${body.length}\r\nconnection: close`;
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${head}\r\n\r\n${body}`);
    socket.destroySoon();
  }
}

/** The response that is using a connection. Node offers no public way to ask. */
function currentAnswer(socket: Socket): ServerResponse | undefined {
  return '_httpMessage' in socket && socket._httpMessage instanceof ServerResponse
    ? socket._httpMessage
    : undefined;
}
