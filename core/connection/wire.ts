import type { Socket } from 'node:net';
import { Agent, buildConnector, Client, type Dispatcher } from 'undici';
import { unbracketed } from '../text.js';
import { backgroundConnector } from './background.js';

export type WireRequest = Dispatcher.RequestOptions & { readonly origin: string };

/** What carries requests to a registry. */
export interface Wire {
  request(request: WireRequest): Promise<Dispatcher.ResponseData>;
  /** Uses a connection of its own, and adds the port at this end to the path's query, as `fromPort`. */
  requestNamingPort(request: WireRequest): Promise<Dispatcher.ResponseData>;
  /** Cuts off whatever is under way. */
  close(): Promise<void>;
}

export class SocketWire implements Wire {
  readonly #connect: buildConnector.connector;
  readonly #agent: Agent;
  readonly #ownSockets = new Set<Socket>();
  #isClosed = false;

  /** In the `background`, its sockets do not keep the process running. */
  constructor(dialing: buildConnector.BuildOptions, background: boolean) {
    this.#connect = background ? backgroundConnector(dialing) : buildConnector(dialing);
    this.#agent = new Agent({ connect: this.#connect });
  }

  request(request: WireRequest): Promise<Dispatcher.ResponseData> {
    return this.#agent.request(request);
  }

  async requestNamingPort(request: WireRequest): Promise<Dispatcher.ResponseData> {
    const socket = await this.#open(new URL(request.origin));
    const client = new Client(request.origin, {
      // undici expects its answer in a later tick.
      connect: (_target, done) =>
        queueMicrotask(() =>
          socket.destroyed ? done(new Error('closed at once'), null) : done(null, socket),
        ),
    });
    return client.request({ ...request, path: `${request.path}&fromPort=${socket.localPort}`, reset: true });
  }

  close(): Promise<void> {
    this.#isClosed = true;
    for (const socket of this.#ownSockets) socket.destroy();
    return this.#agent.destroy();
  }

  async #open({ protocol, host, hostname, port }: URL): Promise<Socket> {
    const target = { protocol, host, hostname: unbracketed(hostname), port };
    const socket = await new Promise<Socket>((resolve, reject) => {
      if (this.#isClosed) return reject(new Error('closed'));
      this.#connect(target, (...result) => (result[0] === null ? resolve(result[1]) : reject(result[0])));
    });
    this.#ownSockets.add(socket.once('close', () => this.#ownSockets.delete(socket)));
    if (this.#isClosed) socket.destroy();
    return socket;
  }
}
