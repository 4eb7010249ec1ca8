import { DEADLINE_HEADER } from '../../../client/transport/request.js';
import { messageOf } from '../../../core/errors.js';
import type { ForwardAuthSettings } from '../../../core/settings/schema/auth.js';
import type { Filter, FilterContext, SideCall, SideReply } from '../../filters/filter.js';
import type { HeaderList } from '../../http/headers.js';
import { HOP_BY_HOP } from '../../http/hop-by-hop.js';
import { RequestPath } from '../../http/path.js';
import { foldHeaderName } from '../../http/spelling.js';
import { ORDER } from '../common/order.js';
import { takeHeader } from '../common/sent-headers.js';
import { setIdentityHeaders } from './identity-headers.js';

/** What describes a body or a cached copy that the question has not, or is the gateway's alone to say. */
const NOT_ASKED = new RegExp(
  `^(host|expect|range|content-.*|if-.*|forwarded|x-forwarded-.*|x-original-.*|x-real-ip|x-rewrite-url|${DEADLINE_HEADER})$`,
);

/**
 * `auth: { forward: { service: sessions, path: /check, headers: [x-identity-user] } }`. A 2xx lets the request
 * pass, a 3xx or 4xx is the caller's answer, and anything else is a 503.
 */
export function forwardAuthFilter(settings: ForwardAuthSettings): Filter {
  const { name, ...address } = addressOf(settings);
  const vouched = [...settings.headers, ...(settings.subjectHeader ? [settings.subjectHeader] : [])];
  let down = false;
  return {
    name: 'auth-forward',
    phase: 'pre',
    order: ORDER.authForward,
    summary: `asks ${name} whether the request may pass`,
    async run(context) {
      const { request, logger } = context;
      const credentials = grouped(request.headers, (name) => name === 'authorization' || name === 'cookie');
      for (const header of vouched) takeHeader(request.headers, header);
      // The service needs these also when it answers with others to take their place.
      const headers = { ...questionHeaders(context), ...credentials };
      const question = {
        ...address,
        name: 'auth-forward',
        method: 'GET',
        headers,
        timeoutMs: settings.timeout,
      };
      let reply: SideReply;
      try {
        reply = await context.send(question);
        if (reply.status >= 500) throw new Error(`it answered ${reply.status}`);
      } catch (error) {
        if (!down) logger.warn(`Refusing requests, because ${name} cannot check them: ${messageOf(error)}`);
        down = true;
        context.refuse(503, 'The service that checks this request is unavailable.');
        return;
      }
      if (down) logger.info(`${name} checks requests again`);
      down = false;
      if (reply.status < 300) admit(context, reply.headers, settings);
      else if (request.grpc) refuseGrpc(context, reply.status);
      else context.respond({ status: reply.status, headers: relayed(reply.headers), body: reply.body });
    },
  };
}

function addressOf({
  service = '',
  url,
  path = '/',
}: ForwardAuthSettings): Pick<SideCall, 'target' | 'path'> & { name: string } {
  if (url === undefined) return { name: service, target: { kind: 'service', service }, path };
  const { origin, pathname, search } = new URL(url);
  return { name: origin, target: { kind: 'url', origin }, path: pathname + search };
}

function questionHeaders({ request, requestId }: FilterContext): Record<string, string[]> {
  const [, scheme = '', host = ''] = /^(\w+):\/\/([^/]*)/.exec(request.publicUrl) ?? [];
  const [, written = '/', query = ''] = /^([^?]*)(.*)$/s.exec(request.url) ?? [];
  return {
    ...grouped(request.headers, (name) => !NOT_ASKED.test(foldHeaderName(name))),
    'x-request-id': [requestId],
    'x-forwarded-method': [request.method],
    'x-forwarded-proto': [scheme],
    'x-forwarded-host': [host],
    'x-forwarded-uri': [request.authorityPrefix + asRouted(written) + query],
    'x-forwarded-for': [request.clientAddress],
  };
}

/** Otherwise `/open/../admin`, `/%61dmin` and `/admin;x` would each pass for an open path. */
function asRouted(path: string): string {
  return RequestPath.parse(path, true).encoded.replace(/%[0-7][\da-f]/gi, (escaped) => {
    const character = decodeURIComponent(escaped);
    return /[\w.~-]/.test(character) ? character : escaped;
  });
}

function admit(
  { request, response, state }: FilterContext,
  answer: HeaderList,
  settings: ForwardAuthSettings,
): void {
  const subject = settings.subjectHeader && answer.get(settings.subjectHeader);
  if (subject && state.identity === undefined) {
    state.identity = {
      method: 'forward',
      subject: Buffer.from(subject, 'latin1').toString(),
      scopes: [],
      claims: {},
    };
    setIdentityHeaders(request.headers, state.identity, []);
  }
  for (const name of settings.headers) if (answer.has(name)) request.headers.set(name, answer.getAll(name));
  // A session that has been renewed.
  for (const cookie of answer.getAll('set-cookie')) response.headers.append('set-cookie', cookie);
}

/** A gRPC client can neither show the service's page nor follow it to a sign-in, and reads a 404 as no such method. */
function refuseGrpc(context: FilterContext, status: number): void {
  const meant = status < 400 ? 401 : status === 401 || status === 429 ? status : 403;
  context.refuse(meant, `The service that checks this request refused it with HTTP ${status}.`);
}

function relayed(answer: HeaderList): Record<string, string[]> {
  return grouped(answer, (name) => !HOP_BY_HOP.has(name) && name !== 'content-length');
}

function grouped(headers: HeaderList, keeps: (lowerName: string) => boolean): Record<string, string[]> {
  const values = new Map<string, string[]>();
  for (const [written, value] of headers) {
    const name = written.toLowerCase();
    if (values.has(name)) values.get(name)?.push(value);
    else if (keeps(name)) values.set(name, [value]);
  }
  return Object.fromEntries(values);
}
