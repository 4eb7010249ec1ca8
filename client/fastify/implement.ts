import type { FastifyError, FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import { SettingsError } from '../../core/errors.js';
import type { Contract, Endpoint, Endpoints, RequestOf, ResultOf } from '../contract/contract.js';
import { InvalidResultError } from '../contract/errors.js';
import {
  declaredProblem,
  invalidRequestProblem,
  PROBLEM_TYPE,
  type ProblemDetails,
  problem,
} from '../contract/problem.js';
import { type Checked, check, checkOutgoing, checkText } from '../contract/validation.js';

type Handler<Input, Result> = (
  input: Input,
  request: FastifyRequest,
  reply: FastifyReply,
) => Result | Promise<Result>;

/**
 * One handler for each endpoint of a contract. The condition always holds: it makes TypeScript resolve the
 * contract before it reads the handlers, so that a result such as `{ status: 'ok' }` keeps its literal type.
 */
export type Handlers<Declared extends Endpoints> = Declared extends Endpoints
  ? {
      readonly [Name in keyof Declared]: Handler<
        RequestOf<Declared[Name], 'output'>,
        ResultOf<Declared[Name], 'input'>
      >;
    }
  : never;

interface Operation {
  /** `service.endpoint`, for messages. */
  readonly name: string;
  readonly endpoint: Endpoint;
  readonly handler: Handler<object, unknown>;
}

/**
 * A Fastify plugin that serves a contract. It checks requests and results, and sends errors as
 * problem+json.
 *
 * @example
 * app.register(implement(orders, { get: ({ params }) => findOrder(params.id) }));
 */
export function implement<Declared extends Endpoints>(
  { service, endpoints }: Contract<Declared>,
  handlers: Handlers<Declared>,
): FastifyPluginAsync {
  const operations = Object.entries(endpoints).map(([key, endpoint]): Operation => {
    const name = `${service}.${key}`;
    const handler: unknown = handlers[key];
    if (typeof handler !== 'function') throw new SettingsError(`implement: ${name} has no handler`);
    return { name, endpoint, handler: handler.bind(handlers) };
  });
  return async (app) => {
    for (const operation of operations) {
      app.route({
        method: operation.endpoint.method,
        url: operation.endpoint.path,
        handler: (request, reply) => answer(operation, request, reply),
        errorHandler: (error, _request, reply) => refuse(operation, error, reply),
      });
    }
  };
}

async function answer(
  operation: Operation,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { name, endpoint, handler } = operation;
  const [params, query, body] = await checkRequest(endpoint, request);
  if (params.issues || query.issues || body.issues) {
    const issues = [params, query, body].flatMap((part) => part.issues ?? []);
    return sendProblem(reply, invalidRequestProblem(name, issues));
  }
  try {
    const returned = await handler(
      { params: params.value, query: query.value, body: body.value },
      request,
      reply,
    );
    if (endpoint.result === undefined) return reply.code(endpoint.status ?? 204).send();
    const result = await checkOutgoing('result', endpoint.result, returned);
    if (result.issues) throw new InvalidResultError(name, result.issues);
    const json = JSON.stringify(result.value);
    return reply
      .code(endpoint.status ?? 200)
      .type('application/json')
      .send(json);
  } catch (error) {
    return sendProblem(reply, (await declaredProblem(endpoint, error)) ?? hide(name, error, reply));
  }
}

function checkRequest(
  { params, query, body }: Endpoint,
  request: FastifyRequest,
): Promise<[Checked, Checked, Checked]> {
  return Promise.all([
    params ? checkText('params', params, request.params) : { value: request.params },
    query ? checkText('query', query, request.query) : { value: undefined },
    body ? check('body', body, request.body) : { value: undefined },
  ]);
}

/** Errors from before the handler: a hook's refusal, or a body that does not parse. */
async function refuse(
  { name, endpoint }: Operation,
  error: FastifyError,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const declared = await declaredProblem(endpoint, error);
  if (declared !== undefined) return sendProblem(reply, declared);
  const status = error.statusCode ?? reply.statusCode;
  return sendProblem(
    reply,
    status >= 400 && status < 500 ? problem(status, error.message) : hide(name, error, reply),
  );
}

/** An undeclared error goes to the log. The caller learns neither its message nor its stack. */
function hide(name: string, error: unknown, reply: FastifyReply): ProblemDetails {
  reply.log.error({ err: error }, `${name} failed`);
  return problem(500, 'The service failed. Its log has the cause.');
}

function sendProblem(reply: FastifyReply, body: ProblemDetails): FastifyReply {
  return reply.code(body.status).type(PROBLEM_TYPE).send(JSON.stringify(body));
}
