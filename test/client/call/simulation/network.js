const withCode = (code) => Object.assign(new Error(code), { code });
const [REFUSED, RESET, TIMED_OUT] = ['ECONNREFUSED', 'ECONNRESET', 'UND_ERR_CONNECT_TIMEOUT'].map(withCode);
const AT_ONCE_MS = 0.3;

/**
 * Stands in for the dialer, and so for undici and the instances. A server is `{ fault, attempts }`, and its
 * origin's port is its index. `usual()` gives the status and the delay of a sound instance's answer.
 */
export class Network {
  maxConnections = Number.POSITIVE_INFINITY;
  maxAgeMs = Number.POSITIVE_INFINITY;
  openConnections = 0;
  #world;

  constructor(world) {
    this.#world = world;
  }

  reach(origin, onDone) {
    const kind = this.#serverAt(origin).fault?.kind;
    const error = { refusing: REFUSED, unreachable: TIMED_OUT }[kind];
    return this.#world.clock.after(kind === 'unreachable' ? 2000 : AT_ONCE_MS, () => onDone(error));
  }

  open(origin) {
    const { clock } = this.#world;
    const server = this.#serverAt(origin);
    let connected = false;
    let cancel;
    const later = (delayMs, task) => {
      cancel = clock.after(delayMs, task);
    };
    this.openConnections++;
    return {
      on() {},
      destroy: () => {
        this.openConnections--;
        cancel?.();
      },
      dispatch: (_options, handler) => {
        const kind = server.fault?.kind;
        this.#world.onAttempt(server);
        if (!connected && kind === 'unreachable') return;
        if (!connected && kind === 'refusing') return later(AT_ONCE_MS, () => handler.onError(REFUSED));
        connected = true;
        handler.onConnect();
        handler.onRequestSent();
        if (kind === 'refusing') later(AT_ONCE_MS, () => handler.onError(RESET));
        else if (kind !== 'hung' && kind !== 'unreachable') this.#answer(server.fault, handler, later);
      },
    };
  }

  #answer(fault, handler, later) {
    const { random, usual } = this.#world;
    const strikes = fault !== undefined && random() < (fault.rate ?? 1);
    const { status, delayMs } =
      strikes && fault.status ? { status: fault.status, delayMs: AT_ONCE_MS } : usual();
    const slowedMs = fault?.kind === 'slow' ? Math.min(delayMs * fault.factor, 5000) : delayMs;
    later(slowedMs, () => {
      const cut = strikes && fault.kind === 'cutting';
      if (cut) later(AT_ONCE_MS, () => handler.onError(RESET));
      handler.onHeaders(status, [], () => {}, '');
      if (!cut) handler.onComplete([]);
    });
  }

  #serverAt(origin) {
    return this.#world.servers[Number(origin.slice(origin.lastIndexOf(':') + 1))];
  }
}
