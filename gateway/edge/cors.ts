import { type CorsSettings, originAsSent } from '../../core/settings/schema/edge.js';
import { wildcard } from '../../core/wildcard.js';
import type { Filter, FilterContext, FilterRequest } from '../filters/filter.js';
import { ORDER } from './common/order.js';
import { sentValue } from './common/sent-headers.js';

const PREFLIGHT_VARY = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';

/**
 * `cors: { origins: [https://app.example.com] }`. Preflights are answered here, ahead of authentication,
 * since browsers send them without credentials. Every other answer is labelled on its way out.
 */
export function corsFilters(settings: CorsSettings): Filter[] {
  const policy = new CorsPolicy(settings);
  const common = {
    name: 'cors',
    order: ORDER.cors,
    summary: `allows pages from ${settings.origins.join(', ')}`,
  };
  const guard = (context: FilterContext): void => {
    if (isPreflight(context.request)) policy.answerPreflight(context);
    else if (context.request.upgrade) policy.guardOrigin(context);
    else if (settings.strict) policy.guardOrigin(context, context.request.method);
  };
  return [
    { ...common, phase: 'pre', run: guard },
    {
      ...common,
      phase: 'post',
      when: ({ request }) => !isPreflight(request),
      run: (context) => policy.label(context),
    },
  ];
}

/** For requests that have no route. A page sees the refusal only if its preflight has passed. */
export function unroutedCorsFilter(settings: CorsSettings): Filter {
  const policy = new CorsPolicy(settings);
  return {
    name: 'cors',
    phase: 'post',
    order: ORDER.cors,
    run: (context) =>
      isPreflight(context.request) ? policy.answerPreflight(context) : policy.label(context),
  };
}

function isPreflight({ method, headers }: FilterRequest): boolean {
  return method === 'OPTIONS' && headers.has('origin') && headers.has('access-control-request-method');
}

class CorsPolicy {
  readonly #settings: CorsSettings;
  readonly #originTests: readonly ((origin: string) => boolean)[];

  constructor(settings: CorsSettings) {
    this.#settings = settings;
    this.#originTests = settings.origins.map((pattern) => wildcard(originAsSent(pattern)));
  }

  answerPreflight(context: FilterContext): void {
    const { request, response } = context;
    const { methods, headers, maxAge } = this.#settings;
    const method = request.headers.get('access-control-request-method') ?? '';
    const asked: string[] = request.headers.get('access-control-request-headers')?.match(/[^,\s]+/g) ?? [];
    const grant = this.#grantFor(request);
    response.headers.append('vary', PREFLIGHT_VARY);
    if (grant === undefined) {
      context.refuse(403, 'Pages from this origin may not call here.');
    } else if (!includes(methods, method.toUpperCase())) {
      context.refuse(403, 'Pages from another origin may not use this method.');
    } else if (!asked.every((name) => includes(headers, name.toLowerCase()))) {
      context.refuse(403, 'Pages from another origin may not send these headers.');
    } else {
      // Named one by one: browsers take `*` literally with credentials, and never for Authorization.
      if (asked.length > 0) grant['access-control-allow-headers'] = asked.join(', ');
      grant['access-control-allow-methods'] = methods.includes('*') ? method : methods.join(', ');
      grant['access-control-max-age'] = String(Math.floor(maxAge / 1000));
      context.respond({ status: 204, headers: grant });
    }
  }

  /** Browsers let any page open a WebSocket and read from it, so the check falls to the server. */
  guardOrigin(context: FilterContext, method?: string): void {
    const { headers } = context.request;
    const originHost = headers.get('origin')?.replace(/^[^/]*\/\//, '');
    if (originHost === undefined || originHost === headers.get('host')?.toLowerCase()) return;
    if (`${context.request.publicUrl.toLowerCase()}/`.startsWith(`${headers.get('origin')}/`)) return;
    if (!this.#grantFor(context.request)) context.refuse(403, 'Pages from this origin may not call here.');
    else if (method !== undefined && !includes(this.#settings.methods, method))
      context.refuse(403, 'Pages from another origin may not use this method.');
  }

  label({ request, response: { headers } }: FilterContext): void {
    for (const [name] of [...headers]) if (/^access-control-/i.test(name)) headers.delete(name);
    if (!/(^|,)\s*origin\s*(,|$)/i.test(headers.get('vary') ?? '')) headers.append('vary', 'Origin');
    const grant = this.#grantFor(request);
    if (grant === undefined) return;
    for (const [name, value] of Object.entries(grant)) headers.set(name, value);
    const { exposeHeaders } = this.#settings;
    if (exposeHeaders.length > 0) headers.set('access-control-expose-headers', exposeHeaders.join(', '));
  }

  #grantFor(request: FilterRequest): Record<string, string> | undefined {
    const { origins, credentials } = this.#settings;
    if (origins.includes('*')) return { 'access-control-allow-origin': '*' };
    const origin = sentValue(request.headers, 'origin');
    if (origin === undefined || /[\s,]/.test(origin) || request.headers.getAll('origin').length > 1)
      return undefined;
    if (!this.#originTests.some((matches) => matches(origin))) return undefined;
    return {
      'access-control-allow-origin': origin,
      ...(credentials && { 'access-control-allow-credentials': 'true' }),
    };
  }
}

function includes(allowed: readonly string[], name: string): boolean {
  return allowed.includes('*') || allowed.includes(name);
}
