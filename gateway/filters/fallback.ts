import { BadRequestError, CallError } from '../../client/transport/errors.js';
import type { Answer, Filter, FilterContext } from './filter.js';

/** The narrowest fallback is asked first. Of two with the same scope, the one in code is. */
const ORDER = { route: 100, service: 200, all: 300 };

export interface FallbackOptions {
  /** The default is `fallback`. */
  readonly name?: string;
  /** Only for these route ids. */
  readonly routes?: readonly string[];
  /** Only for calls to these services. */
  readonly services?: readonly string[];
  /** Undefined leaves the failure to the next fallback, or to the gateway's error answer. */
  answer(cause: CallError, context: FilterContext): Answer | undefined | Promise<Answer | undefined>;
}

/**
 * An error filter that answers when a call fails or is refused. The target's own error statuses, a filter's
 * errors and the caller's mistakes never reach it.
 *
 * @example
 * fallback({ services: ['orders'], answer: (cause) => ({ body: { orders: [], reason: cause.code } }) });
 */
export function fallback({ name = 'fallback', routes, services, answer }: FallbackOptions): Filter {
  const covered = services?.map((service) => service.toLowerCase());
  const causeOf = ({ error }: FilterContext): CallError | undefined =>
    error instanceof CallError && !(error instanceof BadRequestError) ? error : undefined;
  return {
    name,
    phase: 'error',
    order: routes ? ORDER.route : services ? ORDER.service : ORDER.all,
    routes,
    when: (context) => !context.answered && causeOf(context) !== undefined,
    async run(context) {
      const cause = causeOf(context);
      if (cause === undefined || covered?.includes(cause.service) === false) return;
      const given = await answer(cause, context);
      if (given !== undefined) context.respond(given);
    },
  };
}
