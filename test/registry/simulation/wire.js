import { Readable, Writable } from 'node:stream';
import { pipe } from './world.js';

export const LONGEST_DELAY_MS = 5_000;

const failure = (code) => Object.assign(new Error(code), { code });

/** A client's Wire to the nodes of a simulated cluster. Each request has a connection of its own. */
export class SimulatedWire {
  isCut = false;
  #cluster;
  #process;
  #isOrderly;
  #open = new Set();

  /** The requests of an `isOrderly` client may be lost, but are never overtaken or repeated. */
  constructor(cluster, process, isOrderly = false) {
    this.#cluster = cluster;
    this.#process = process;
    this.#isOrderly = isOrderly;
    process.onDeath.add(() => this.close());
  }

  requestNamingPort = (request) => this.request(request);

  async close() {
    this.isClosed = true;
    for (const hangUp of this.#open) hangUp(failure('UND_ERR_DESTROYED'));
  }

  request(request) {
    const { world, slots, trouble } = this.#cluster;
    const slot = slots.find(({ url }) => url === request.origin);
    const { node } = slot;
    const happens = () => world.random() < trouble;
    const isLost = happens();
    const isAnswerLost = happens();
    const isCut = () => this.isCut || slot.isCutFromClients;
    const up = pipe(world, node.process, () => isCut() || isLost);
    const down = pipe(world, this.#process, () => isCut() || isAnswerLost);
    if (!this.#isOrderly && request.method !== 'GET' && happens()) this.#repeatLater(slot, request);
    const delayMs = !this.#isOrderly && happens() ? world.between(0, LONGEST_DELAY_MS) : undefined;

    return new Promise((resolve, reject) => {
      if (this.isClosed || request.signal?.aborted) return reject(failure('UND_ERR_ABORTED'));
      const socket = { readable: true, errored: null };
      const body = new Readable({ read() {} }).on('error', () => {});
      let output;
      const hangUp = (error) => {
        if (!this.#open.delete(hangUp)) return;
        cancelTimeout();
        request.signal?.removeEventListener('abort', abort);
        node.process.onDeath.delete(reset);
        up(() => {
          socket.readable = false;
          output?.destroy();
        });
        if (this.#process.isDead) return;
        reject(error);
        body.destroy(error);
      };
      const abort = () => hangUp(failure('UND_ERR_ABORTED'));
      const reset = () => down(() => hangUp(failure('ECONNRESET')));
      const cancelTimeout = this.#process.after(request.headersTimeout, () =>
        hangUp(failure('UND_ERR_HEADERS_TIMEOUT')),
      );
      const begin = (statusCode) => {
        cancelTimeout();
        resolve({ statusCode, headers: {}, body });
      };
      const answer = (status, text = '') => {
        this.#cluster.onAnswer(node, request, status);
        down(() => {
          begin(status);
          body.push(text);
          body.push(null);
        });
      };
      const openStream = () => {
        down(() => begin(200));
        output = new Writable({
          write(chunk, _encoding, done) {
            down(() => body.push(chunk));
            done();
          },
        });
        if (!socket.readable) output.destroy();
        return output.on('close', () => down(() => body.push(null)));
      };
      this.#open.add(hangUp);
      body.on('close', abort);
      request.signal?.addEventListener('abort', abort);
      node.process.onDeath.add(reset);
      if (node.process.isDead || !node.isListening) reset();
      else up(() => void node.serve(request, socket, answer, openStream), delayMs);
    });
  }

  /** As a proxy might, so the node cannot see that nobody waits for it. */
  #repeatLater(slot, request) {
    const { world } = this.#cluster;
    world.after(world.between(0, LONGEST_DELAY_MS), () => {
      const { node } = slot;
      if (node.isListening) node.process.run(() => void node.serve(request, { readable: true }, () => {}));
    });
  }
}
