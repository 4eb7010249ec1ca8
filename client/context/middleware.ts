import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import { type Clock, systemClock } from '../../core/clock.js';
import { SettingsError } from '../../core/errors.js';
import { createLogger, type Logger } from '../../core/log.js';
import { OptionVariables } from '../../core/settings/option-variables.js';
import { checkCommonOptions, parseOptions } from '../../core/settings/options.js';
import { type TracingOptions, tracingSchema } from '../../core/settings/schema/telemetry.js';
import type { Tracing } from '../../core/telemetry/spans.js';
import { startTracing } from '../../core/telemetry/tracing.js';
import { ambient } from '../telemetry/ambient.js';
import { traceRequest } from '../telemetry/request-trace.js';
import { guardErrorStatus, matchedRoute } from './express.js';
import { type CarryOptions, carryShape, ServedRequest } from './served-request.js';

export interface RequestContextOptions extends CarryOptions {
  /** Where to export spans. Without a collector, the caller's trace headers are passed on as they came. */
  tracing?: TracingOptions | undefined;
  /** By default, warnings go to standard output. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
}

export interface RequestMiddleware {
  (request: IncomingMessage, response: ServerResponse, next: () => void): void;
  /** Sends the spans that are waiting. Only a program with `tracing` needs it. */
  close(): Promise<void>;
}

const CALLER = 'requestContext';
const schema = z.strictObject({ ...carryShape, tracing: tracingSchema.prefault({}) });

/** A request may meet the middleware twice, in an app and in one mounted on it. */
const seen = new WeakMap<IncomingMessage, ServedRequest>();

/**
 * Connect-style middleware. Calls made while serving a request carry its id, trace and deadline.
 *
 * @example
 * app.use(requestContext());
 */
export function requestContext(options: RequestContextOptions = {}): RequestMiddleware {
  checkCommonOptions(CALLER, options);
  if ('headers' in options)
    throw new SettingsError(`${CALLER}: call it first, as in app.use(requestContext())`);
  const { logger = createLogger('waypost', 'warn'), clock = systemClock, ...given } = options;
  const variables = new OptionVariables(logger);
  const filled = { ...given, tracing: variables.tracing(given.tracing) };
  const { tracing: exporting, ...carried } = parseOptions(CALLER, schema, filled, ['logger']);
  const settings = { ...carried, clock };

  let tracing: Tracing | undefined;
  let isLoading = (exporting.zipkin ?? exporting.otlp) !== undefined;
  const loaded = startTracing(exporting, variables.service()?.toLowerCase() ?? 'unknown_service', logger)
    .then((started) => {
      tracing = started;
    })
    .catch((err: unknown) => logger.error({ err }, 'Tracing could not start, so no spans are sent.'))
    .finally(() => {
      isLoading = false;
    });

  function begin(request: IncomingMessage, response: ServerResponse): ServedRequest {
    const served = new ServedRequest(request.headers, traceRequest(tracing, request), settings);
    served.answer = response;
    seen.set(request, served);
    if (!response.headersSent) response.setHeader(settings.requestIdHeader, served.requestId);
    response.once('close', () => {
      served.trace.end({
        status: response.headersSent ? response.statusCode : 0,
        route: matchedRoute(request),
      });
    });
    served.coverEventsOf(request);
    guardErrorStatus(request);
    return served;
  }

  function middleware(request: IncomingMessage, response: ServerResponse, next: () => void): void {
    if (isLoading) void loaded.then(() => middleware(request, response, next));
    else ambient.run(seen.get(request) ?? begin(request, response), next);
  }

  return Object.assign(middleware, { close: () => loaded.then(() => tracing?.close()) });
}
