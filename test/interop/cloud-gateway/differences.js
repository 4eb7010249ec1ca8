// Where Spring Cloud Gateway and Waypost may disagree. Each name is a row of the migration guide, and each test is
// as narrow as that row.

const isOwnError = ({ body, status }) =>
  body.startsWith('{"timestamp"') && JSON.parse(body).status === status;
const onlyWeForward = ({ real, ours }) => real.status === 404 && ours.calls === 1;
const onlyWeRefuse = ({ real, ours }, status) =>
  real.calls === 1 && ours.status === status && ours.calls === 0;
const isPreflight = ({ headers }) => headers['access-control-request-method'] !== undefined;

export const differences = {
  'Added headers': ({ fact, real, ours, request }) => {
    if (/header (x-request-id|x-waypost-timeout-ms)$/.test(fact)) return real[fact] === undefined;
    const [, name] = /^upstream header (user-agent|accept)$/.exec(fact) ?? [];
    return name !== undefined && request.headers[name] === undefined && ours[fact] === undefined;
  },
  'The gateway’s own errors': ({ fact, real, ours }) =>
    real.status === ours.status &&
    isOwnError(ours) &&
    (/^(body|header (content-type|errormessage))$/.test(fact) ||
      (fact.startsWith('header ') && real[fact] === undefined)),
  'CORS answers': ({ fact, real, ours, request }) => {
    if (fact === 'header vary') return ours[fact] === 'Origin';
    if (fact === 'header access-control-allow-origin') return !request.headers.origin && ours[fact] === '*';
    if (!isPreflight(request) || real.status !== 200 || ours.status !== 204) return false;
    return (
      fact === 'status' ||
      real[fact] === undefined ||
      ours[fact] === undefined ||
      real[fact] === ours[fact].replaceAll(' ', '')
    );
  },
  'A stranger’s forwarding headers': ({ fact, ours, request }) => {
    const [, name] = /^upstream header (x-forwarded-\w+)$/.exec(fact) ?? [];
    return name !== undefined && request.headers[name] !== undefined && ours[fact] === undefined;
  },
  'The form of forwarding headers': ({ fact, real, ours }) => {
    if (fact === 'upstream header forwarded')
      return ours[fact] === 'for=127.0.0.1;host="edge.test:8765";proto=http';
    return fact === 'upstream header x-forwarded-for' && real[fact] === `${ours[fact]},${ours[fact]}`;
  },
  'Dot segments': ({ fact, request }) => fact === 'upstream url' && request.line.includes('/../'),
  'Case in a host': (seen) => onlyWeForward(seen) && /[A-Z]/.test(seen.request.headers.host ?? ''),
  '`HEAD`': (seen) => onlyWeForward(seen) && seen.request.line.startsWith('HEAD '),
  'A way around a guard': (seen) => onlyWeRefuse(seen, 400) && seen.request.line === 'GET /strip/a/headers/7',
  '`RequestSize=10`': (seen) => onlyWeRefuse(seen, 413) && seen.request.line === 'POST /short-upload',
  'Rate limits': ({ fact, request }) =>
    request.line === 'GET /limited' && /^header x-ratelimit-(limit|remaining|reset)$/.test(fact),
};
