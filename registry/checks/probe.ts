import { request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { domainToASCII } from 'node:url';
import { type Check, SHORTEST_CHECK_INTERVAL_MS } from '../../core/check.js';
import type { Cancel, Clock } from '../../core/clock.js';
import { codeOf } from '../../core/errors.js';
import { connectingTo, type HostNames, type Resolution } from '../../core/host-names.js';
import type { Instance } from '../../core/instance.js';
import { hostPort } from '../../core/text.js';

export type ProbeAddress = Pick<Instance, 'host' | 'port' | 'secure'>;

/** A reason holds none of the instance's own text, so a probe cannot be used to read from a server. */
export interface ProbeResult {
  /**
   * `passed` and `unhealthy` are answers. After `refused` the host is there, but nothing serves at its port.
   * `silent` may be the network's doing, and `unsent` is this process's own.
   */
  readonly outcome: 'passed' | 'unhealthy' | 'refused' | 'silent' | 'unsent';
  readonly reason: string;
}

/** Starts a probe. `done` is called once, later, unless it is cancelled. */
export type StartProbe = (address: ProbeAddress, check: Check, done: (result: ProbeResult) => void) => Cancel;

const PASSED: ProbeResult = { outcome: 'passed', reason: '' };
/** How long a host name's addresses go without a new lookup, while they answer and when they do not. */
const NAME_LIFE_MS = { answering: 30_000, failing: SHORTEST_CHECK_INTERVAL_MS };
/** A body is thrown away, but a short one is let finish, since servers log a connection that is cut. */
const BODY_PATIENCE = { ms: 200, bytes: 64 * 1024 };
/** A probe sends no secret and believes only a status, and few certificates name an instance's address. */
const ANY_CERTIFICATE = { rejectUnauthorized: false };
/** Old servers and shell scripts write loose HTTP. Only the status is read, and the connection is not used again. */
const LOOSE_HTTP = { insecureHTTPParser: true, maxHeaderSize: BODY_PATIENCE.bytes };

const FAULTS: readonly [RegExp, ProbeResult][] = [
  [/^ECONNREFUSED$/, { outcome: 'refused', reason: 'the connection was refused' }],
  [/^(ECONNRESET|EPIPE)$/, { outcome: 'refused', reason: 'the connection was closed without an answer' }],
  [/^HPE_/, { outcome: 'refused', reason: 'the answer is not HTTP' }],
  [/^(EPROTO|ERR_SSL_.*)$/, { outcome: 'refused', reason: 'the TLS handshake failed' }],
  [/^(ENOTFOUND|EAI_.*)$/, { outcome: 'silent', reason: 'its host name does not resolve' }],
  [/^(EMFILE|ENFILE|ENOBUFS|ENOMEM)$/, { outcome: 'unsent', reason: 'this node is out of sockets' }],
];

function resultOfCode(code: string | undefined): ProbeResult {
  const known = FAULTS.find(([codes]) => codes.test(code ?? ''));
  return known?.[1] ?? { outcome: 'silent', reason: `it cannot be reached${code ? ` (${code})` : ''}` };
}

function resultOfError(error: unknown): ProbeResult {
  const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
  const results = errors.map((each) => resultOfCode(codeOf(each)));
  // Of a name's addresses, one in a family that this machine lacks says the least.
  return results.find(({ outcome }) => outcome !== 'silent') ?? resultOfCode(codeOf(error));
}

function resultOfStatus(status: number): ProbeResult {
  if (status >= 200 && status < 300) return PASSED;
  const note = status >= 300 && status < 400 ? ', and a probe follows no redirect' : '';
  return { outcome: 'unhealthy', reason: `it answered ${status}${note}` };
}

/** Each probe has a connection of its own, which shows that new ones are accepted. */
export function networkProbe(clock: Clock, names: HostNames): StartProbe {
  return (address, check, done) => {
    const run = new ProbeRun(address, clock, (result) => {
      // It may have moved, which the next probe should know.
      if (result.outcome !== 'passed' && isIP(address.host) === 0)
        void names.lookUp(address.host, NAME_LIFE_MS.failing);
      done(result);
    });
    run.start(check, names).catch((error: unknown) => run.finish(resultOfError(error)));
    return () => run.cancel();
  };
}

const isUsable = ({ addresses, error }: Resolution): boolean =>
  addresses.length > 0 && codeOf(error) !== 'ENOTFOUND';

/** A resolver that is slow or away is not the instance's fault, so its last addresses serve meanwhile. */
async function addressesOf(host: string, names: HostNames): Promise<readonly string[]> {
  const known = names.known(host);
  if (known !== undefined && isUsable(known)) {
    void names.lookUp(host, NAME_LIFE_MS.answering);
    return known.addresses;
  }
  const found = await names.lookUp(host, NAME_LIFE_MS.failing);
  if (isUsable(found)) return found.addresses;
  throw found.error;
}

class ProbeRun {
  readonly #address: ProbeAddress;
  readonly #clock: Clock;
  #done: ((result: ProbeResult) => void) | undefined;
  /** Once there is a status, nothing that happens to the body matters. */
  #answer: ProbeResult | undefined;
  #cancelTimer: Cancel | undefined;
  #hangUp: Cancel | undefined;

  constructor(address: ProbeAddress, clock: Clock, done: (result: ProbeResult) => void) {
    this.#address = address;
    this.#clock = clock;
    this.#done = done;
  }

  async start({ http, grpc, timeoutMs }: Check, names: HostNames): Promise<void> {
    const { host } = this.#address;
    // After a stall of this process, an answer that has come meanwhile is read first.
    this.#cancelTimer = this.#clock.after(timeoutMs, () =>
      setImmediate(() => this.finish({ outcome: 'silent', reason: `no answer within ${timeoutMs} ms` })),
    );
    const addresses = isIP(host) === 0 ? await addressesOf(host, names) : undefined;
    if (this.#done === undefined) return;
    if (grpc !== undefined) return this.#askGrpc(grpc);
    const socket = this.#connect(addresses, http !== undefined && this.#address.secure);
    this.#hangUp = () => socket.destroy();
    socket.on('error', (error) => this.finish(resultOfError(error)));
    if (http === undefined) socket.on('connect', () => this.finish(PASSED));
    else this.#get(socket, http);
  }

  finish(result: ProbeResult): void {
    const done = this.#done;
    this.cancel();
    done?.(this.#answer ?? result);
  }

  cancel(): void {
    this.#done = undefined;
    this.#cancelTimer?.();
    this.#hangUp?.();
  }

  #connect(addresses: readonly string[] | undefined, secure: boolean): Socket {
    const { host, port } = this.#address;
    const options = { host, port, ...(addresses && connectingTo(addresses)) };
    if (!secure) return connect(options);
    return connectTls({ ...options, ...ANY_CERTIFICATE, servername: addresses && domainToASCII(host) });
  }

  /** No agent takes part, so neither the path nor a proxy setting can lead the request elsewhere. */
  #get(socket: Socket, path: string): void {
    const { host, port } = this.#address;
    const name = /^[!-~]+$/.test(host) ? host : domainToASCII(host);
    const headers = { host: hostPort(name, port), 'user-agent': 'waypost-check', accept: '*/*' };
    request({ path, headers, ...LOOSE_HTTP, createConnection: () => socket }, (response) => {
      const answer = resultOfStatus(response.statusCode ?? 0);
      const finish = (): void => this.finish(answer);
      this.#answer = answer;
      this.#cancelTimer?.();
      this.#cancelTimer = this.#clock.after(BODY_PATIENCE.ms, finish);
      response.on('data', () => socket.bytesRead > BODY_PATIENCE.bytes && finish());
      response.on('end', finish).on('error', finish);
    })
      .on('upgrade', ({ statusCode = 0 }) => this.finish(resultOfStatus(statusCode)))
      .on('error', (error) => this.finish(resultOfError(error)))
      .end();
  }

  async #askGrpc(service: string): Promise<void> {
    const { host, port, secure } = this.#address;
    const stop = new AbortController();
    this.#hangUp = () => stop.abort();
    const { checkGrpcHealth } = await import('../../core/grpc-health.js');
    const tls = secure ? ANY_CERTIFICATE : undefined;
    const health = await checkGrpcHealth({ host, port, tls, service, signal: stop.signal });
    if (health.serving) this.finish(PASSED);
    else if (health.answered) this.finish({ outcome: 'unhealthy', reason: health.reason });
    else if (/^[A-Z_\d]+$/.test(health.reason)) this.finish(resultOfCode(health.reason));
    else this.finish({ outcome: 'refused', reason: health.reason });
  }
}
