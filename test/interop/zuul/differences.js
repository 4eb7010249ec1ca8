// Where Zuul and Waypost may disagree. Each name is a row of the migration guide, and each test is as narrow as that row.
import { gunzipSync } from 'node:zlib';

const pathOf = ({ line }) => line.split(' ')[1];
const isOfAnswer = (fact) => /^(body|header content-type|header vary)$/.test(fact);
const isOwnError = ({ body, status }) =>
  body.startsWith('{"timestamp"') && JSON.parse(body).status === status;
const onlyWeForward = ({ real, ours }, status) =>
  real.status === status && real.calls === 0 && ours.calls === 1;
const sortedPairs = (query) => JSON.stringify([...new URLSearchParams(query)].sort());

function meansTheSame(...urls) {
  const [real, ours] = urls.map((url) => url.split('?'));
  return (
    decodeURIComponent(real[0]) === decodeURIComponent(ours[0]) &&
    sortedPairs(real[1]) === sortedPairs(ours[1])
  );
}

function isSameForm({ fact, real, ours, request }) {
  if (request.headers?.['content-type'] !== 'application/x-www-form-urlencoded') return false;
  if (fact === 'upstream header content-type') return real[fact] === `${ours[fact]};charset=UTF-8`;
  return fact === 'upstream body' && sortedPairs(real[fact]) === sortedPairs(ours[fact]);
}

export const differences = {
  'Added headers': ({ fact, real, ours, request }) => {
    if (/header (x-request-id|x-waypost-timeout-ms)$/.test(fact)) return real[fact] === undefined;
    const [, name] = /^upstream header (user-agent|accept-encoding)$/.exec(fact) ?? [];
    return name !== undefined && request.headers?.[name] === undefined && ours[fact] === undefined;
  },
  'Hop-by-hop headers': ({ fact, ours }) =>
    /^upstream header (te|proxy-authorization)$/.test(fact) && ours[fact] === undefined,
  'Forwarding headers from a stranger': ({ fact, real, ours, request }) =>
    request.untrusted && fact.startsWith('upstream header x-forwarded-') && real[fact].endsWith(ours[fact]),
  'Status of a failure': ({ fact, real, ours }) =>
    fact === 'status' && real.status === 500 && isOwnError(ours) && [502, 503, 504].includes(ours.status),
  'Body of a failure': ({ fact, real, ours }) =>
    (isOfAnswer(fact) || fact === 'header content-language') &&
    isOwnError(ours) &&
    (isOwnError(real) || real.body.startsWith('<!doctype html>')),
  'Refused requests': (seen) =>
    (/%2F|\|/.test(pathOf(seen.request)) && onlyWeForward(seen, 400)) ||
    (pathOf(seen.request).includes('/../') && onlyWeForward(seen, 500)) ||
    (seen.request.line.startsWith('TRACE') && onlyWeForward(seen, 405)),
  'Patterns with `?` or `{name}`': (seen) =>
    /^\/(v1|users)\//.test(pathOf(seen.request)) && onlyWeForward(seen, 404),
  'Instance with no VIP address': (seen) => seen.ours['upstream name'] === 'bare' && onlyWeForward(seen, 500),
  'Spelling of paths, queries and forms': (seen) => {
    const { fact, real, ours, request } = seen;
    const isAsSent = fact === 'upstream url' && ours[fact]?.endsWith(pathOf(request).split('/').at(-1));
    return isSameForm(seen) || (isAsSent && real[fact] !== undefined && meansTheSame(real[fact], ours[fact]));
  },
  'Gzip that was not asked for': ({ fact, real, ours, request }) =>
    /^(body|header content-encoding)$/.test(fact) &&
    request.answer?.gzip &&
    request.headers?.['accept-encoding'] === undefined &&
    String(gunzipSync(Buffer.from(ours.body, 'latin1'))) === real.body,
  'A missing `Content-Type`': ({ fact, real }) =>
    fact === 'header content-type' && (real.status === 304 || real.calls === 0) && real[fact] === undefined,
};
