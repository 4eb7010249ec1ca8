// What the middleware does besides when it finds itself in Express. It imports nothing of Express.
import type { IncomingMessage } from 'node:http';
import { isRecord } from '../../core/text.js';
import { PASSED_ON_STATUS, wouldBlameCaller } from './served-request.js';

const guarded = new WeakSet<object>();

/**
 * Middleware sees no errors, so an error handler is added to the app. By its first request the app's own
 * are in place, and they come first: this one sees only what would reach Express's default.
 */
export function guardErrorStatus(request: IncomingMessage): void {
  const app = 'app' in request ? request.app : undefined;
  if (typeof app !== 'function' || guarded.has(app)) return;
  guarded.add(app);
  if ('use' in app && typeof app.use === 'function') app.use(restate);
}

// Express knows an error handler by its four parameters.
function restate(
  error: unknown,
  _request: unknown,
  _response: unknown,
  next: (error: unknown) => void,
): void {
  if (!wouldBlameCaller(error)) next(error);
  else next(Object.create(error, { status: { value: PASSED_ON_STATUS }, stack: { value: error.stack } }));
}

/** The pattern of the route that answered, such as `/items/:id`. A mount's path may hold values, so it is left out. */
export function matchedRoute(request: IncomingMessage): string | undefined {
  const route = 'route' in request ? request.route : undefined;
  return isRecord(route) && typeof route.path === 'string' ? route.path : undefined;
}
