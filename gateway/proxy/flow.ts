import type { IncomingMessage } from 'node:http';
import type { Cancel } from '../../core/clock.js';
import { toError } from '../../core/errors.js';
import type { Filter } from '../filters/filter.js';
import { HttpError, isForCaller, statusOf } from '../http/errors.js';
import type { Chain } from '../routing/chain.js';
import { Exchange } from './exchange.js';
import { framingFault } from './framing.js';
import type { Output } from './output.js';
import { Relay, type RelayListener } from './relay.js';
import type { Runtime } from './runtime.js';
import { cutAnswerTo } from './sockets.js';
import { writeAnswer } from './writer.js';

type Stage = keyof Chain;

/**
 * Takes one request from its route, through the filters and the call, to its answer. It is written with
 * callbacks, so that a request whose filters are all synchronous makes no promise.
 */
export class Flow implements RelayListener {
  readonly #exchange: Exchange;
  readonly #output: Output;
  #relay: Relay | undefined;
  /** Stops the wait for an asynchronous filter. Set from the first one on. */
  #stopWaiting: Cancel | undefined;
  #postBegun = false;
  #failedIn = 'The gateway';

  constructor(message: IncomingMessage, output: Output, upgrade: boolean, runtime: Runtime) {
    this.#exchange = new Exchange(message, output, upgrade, runtime);
    this.#output = output;
  }

  start(): void {
    const exchange = this.#exchange;
    const { request, runtime } = exchange;
    this.#output.on('close', () => this.#end());
    let unrouted: Error | undefined;
    try {
      this.#checkFraming();
      exchange.route = request.resolve();
      exchange.target = exchange.route.target;
    } catch (error) {
      exchange.route = runtime.table.unrouted;
      unrouted = toError(error);
    }
    const { enabled, always, parameter } = runtime.gateway.debug;
    if (enabled && (always || request.query.get(parameter) === 'true'))
      exchange.trace = [`route ${exchange.route.id}`];
    runtime.observer?.onStart?.(exchange);
    if (unrouted === undefined) this.#run('before', 0);
    else this.onFailure(unrouted);
  }

  /** Refuses the request as cheaply as can be, with no route and no filter. */
  shed(): void {
    const exchange = this.#exchange;
    this.#output.on('close', () => this.#end());
    if (framingFault(exchange.raw, exchange.runtime.gateway) !== undefined)
      this.#output.shouldKeepAlive = false;
    exchange.runtime.observer?.onStart?.(exchange);
    exchange.refuse(503, 'The gateway is overloaded.', { 'retry-after': 1 });
    this.#write();
  }

  onAnswer(): void {
    this.#postBegun = true;
    this.#run('post', 0);
  }

  onFailure(error: Error): void {
    const exchange = this.#exchange;
    if (exchange.ended) return;
    exchange.error = error;
    exchange.response.clear();
    this.#run('error', 0);
  }

  #checkFraming(): void {
    const fault = framingFault(this.#exchange.raw, this.#exchange.runtime.gateway);
    if (fault === undefined) return;
    this.#output.shouldKeepAlive = false;
    throw fault;
  }

  #run(stage: Stage, from: number): void {
    const exchange = this.#exchange;
    const filters = exchange.route.chain[stage];
    for (let at = from; at < filters.length; at++) {
      const filter = filters[at];
      if (filter === undefined || (stage === 'before' && exchange.answered)) break;
      const startMs = exchange.trace === undefined ? 0 : exchange.runtime.clock.nowMs();
      let result: unknown;
      try {
        if (filter.when !== undefined && !filter.when(exchange)) continue;
        result = filter.run(exchange);
      } catch (error) {
        this.#note(filter, startMs, ' threw');
        this.#filterFailed(filter, stage, at, toError(error));
        return;
      }
      if (isThenable(result)) {
        this.#await(result, filter, stage, at);
        return;
      }
      this.#note(filter, startMs, '');
    }
    this.#after(stage);
  }

  #after(stage: Stage): void {
    const exchange = this.#exchange;
    if (stage === 'before' && !exchange.answered) {
      this.#call();
      return;
    }
    if (stage === 'error') this.#settleError();
    if (this.#postBegun) this.#write();
    else this.onAnswer();
  }

  #call(): void {
    this.#relay = new Relay(this.#exchange, this);
    try {
      this.#relay.start(this.#stopWaiting !== undefined);
    } catch (error) {
      this.onFailure(toError(error));
    }
  }

  #write(): void {
    try {
      writeAnswer(this.#exchange, this.#output);
    } catch (error) {
      this.#exchange.error = toError(error);
      this.#log(error, 'The answer could not be written.');
      cutAnswerTo(this.#exchange.raw);
    }
  }

  /** Filters before the call share the target's timeout with it. Later ones each get it afresh. */
  #await(result: PromiseLike<unknown>, filter: Filter, stage: Stage, at: number): void {
    const exchange = this.#exchange;
    const { clock } = exchange.runtime;
    const startMs = clock.nowMs();
    const leftMs = (): number =>
      stage === 'before' ? exchange.remainingMs() : startMs + exchange.timeoutMs - clock.nowMs();
    let settled = false;
    const settle = (error?: Error): void => {
      if (settled) return;
      this.#stopWaiting?.();
      this.#note(filter, startMs, error ? ' threw' : '');
      if (error) this.#filterFailed(filter, stage, at, error);
      else this.#run(stage, at + 1);
    };
    const check = (): void => {
      // Time is left over when the filter spent some of it reading the caller's body.
      if (leftMs() > 0) cancelTimer = clock.after(leftMs(), check);
      else settle(new HttpError(504, `The filter "${filter.name}" did not finish in time.`));
    };
    let cancelTimer = clock.after(leftMs(), check);
    this.#stopWaiting = () => {
      settled = true;
      cancelTimer();
    };
    Promise.resolve(result).then(
      () => settle(),
      (error: unknown) => settle(toError(error)),
    );
  }

  #filterFailed(filter: Filter, stage: Stage, at: number, error: Error): void {
    if (stage === 'error') {
      this.#log(error, `The error filter "${filter.name}" threw.`);
      this.#run(stage, at + 1);
      return;
    }
    this.#failedIn = `The filter "${filter.name}"`;
    this.onFailure(error);
  }

  /** Gives the gateway's own answer to an error, unless an error filter has given one. */
  #settleError(): void {
    const exchange = this.#exchange;
    const { error } = exchange;
    if (error === undefined) return;
    // Any other error's message may hold anything, so it goes to the log and not to the caller.
    const message = isForCaller(error) ? error.message : `${this.#failedIn} failed.`;
    if (!isForCaller(error)) this.#log(error, message);
    exchange.recovered = exchange.answered;
    if (!exchange.answered) exchange.refuse(statusOf(error), message);
  }

  #end(): void {
    const exchange = this.#exchange;
    if (exchange.ended) return;
    const complete =
      this.#output.writableFinished || (exchange.committed && exchange.response.status === 101);
    const cutByGateway = exchange.committed && exchange.error !== undefined;
    exchange.ended = true;
    exchange.hungUp = !complete && !cutByGateway;
    this.#stopWaiting?.();
    this.#relay?.discard();
    if (!exchange.committed) exchange.response.clear();
    exchange.end();
  }

  #note({ phase, name }: Filter, startMs: number, outcome: string): void {
    const { trace, runtime } = this.#exchange;
    trace?.push(`${phase} ${name}${outcome} ${(runtime.clock.nowMs() - startMs).toFixed(1)}ms`);
  }

  #log(err: unknown, message: string): void {
    const { logger, requestId, route } = this.#exchange;
    logger.error({ err, requestId, route: route.id }, message);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}
