import { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { declaredBytes } from '../request-body.js';
import { pipelineIsFull } from './pipeline.js';

/**
 * Decides when Node stops parsing a connection and hands over its socket, which it does for an `upgrade`.
 * That is wanted for a WebSocket, and for a request too many in a pipeline: nothing else stops the parser
 * within a read, which may hold thousands. Any other offer, such as the `h2c` that Java's client makes even
 * on a POST, is served as a plain request: a tunnel to HTTP/2 would bypass every route.
 */
export class GatewayMessage extends IncomingMessage {
  declare offersUpgrade: boolean | null;
  readonly #overflows: boolean;

  constructor(socket: Socket) {
    super(socket);
    this.#overflows = pipelineIsFull(socket);
  }

  get upgrade(): boolean {
    if (this.#overflows) return true;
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

  /** Node resumes each request after its answer, to be rid of its body. With none left and no listener, that is waste. */
  override resume(): this {
    const isSpent = this.complete && this.readableLength === 0 && !this.#isListenedTo();
    return isSpent ? this : super.resume();
  }

  #isListenedTo(): boolean {
    return this.listenerCount('data') + this.listenerCount('end') + this.listenerCount('close') > 0;
  }
}
