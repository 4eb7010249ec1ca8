// Draws other spellings of a plain request. Most keep close to it, as only those can reach its handler.
import fc from 'fast-check';

const mostly = (plain, ...others) =>
  fc.oneof(
    { arbitrary: fc.constant(plain), weight: 3 },
    { arbitrary: fc.constantFrom(...others), weight: 1 },
  );
const escapeFirst = (text, percent = '%') => percent + text.charCodeAt(0).toString(16) + text.slice(1);

// biome-ignore format: short items
const separator = mostly('/', '//', '/./', '/x/../', '%2F', '%5C', '\\', '/\\', '/\\x/', '/%2Fx/', '%252F', ';x/', '/;/', '/x/%2e%2e/', '/x/..;/');
// biome-ignore format: short items
const ending = mostly('', '/', '/', '//', '/.', ';x', ';x/y', '/;', '%20', '%2F', '\\', '%3F', '%23', '%3Bx', '%09', '?a=/b');

const segment = (name) =>
  mostly(
    name,
    name.toUpperCase(),
    name[0].toUpperCase() + name.slice(1),
    escapeFirst(name),
    escapeFirst(name.toUpperCase()),
    escapeFirst(name, '%25'),
    `${name};v=1`,
    name.replace('k', '%E2%84%AA').replace('s', '%C5%BF'),
  );

function path(plain) {
  const pieces = plain.match(/[^/]+/g).flatMap((name) => [separator, segment(name)]);
  return fc.tuple(...pieces, ending).map((drawn) => drawn.join(''));
}

const method = (plain) =>
  mostly(
    { method: plain },
    { method: 'HEAD' },
    { method: 'POST', headers: { 'x-http-method-override': plain } },
    { method: 'POST', headers: { 'X-HTTP-Method-Override': plain.toLowerCase() } },
    { method: 'POST', query: `?_method=${plain}` },
    { method: 'POST', query: `?%5Fmethod=${plain.toLowerCase()}` },
    { method: 'OPTIONS', headers: { origin: 'http://a.test', 'access-control-request-method': plain } },
  );

const host = (plain) =>
  mostly(
    { headers: { host: plain } },
    ...[plain.toUpperCase(), `${plain}.`, `${plain}:8443`, `${plain}:`, escapeFirst(plain)].map((spelt) => ({
      headers: { host: spelt },
    })),
    { headers: { host: 'other.test', 'x-forwarded-host': plain } },
    { headers: { host: 'other.test' }, origin: `http://${plain}` },
  );

/** `name=value`, or undefined where the secret asks for none. */
function parameter(plain, joint) {
  if (plain === undefined) return fc.constant(undefined);
  const [name, value] = plain.split('=');
  return fc.constantFrom(
    plain,
    `${name}=${escapeFirst(value)}`,
    `${name}="${value}"`,
    `${escapeFirst(name)}=${value}`,
    `${name}[]=${value}`,
    `${name}=x,${value},y`,
    `${name}=x${joint}${plain}`,
    `${name}=x${joint}${name}[]=${value}${joint}${name}=y`,
  );
}

/** Gives `{ method, target, headers }`, where `target` is as in a request line. */
export const anySpelling = (base, plain) =>
  fc
    .tuple(
      method(plain.method),
      host(plain.host),
      path(plain.path),
      parameter(plain.query, '&'),
      parameter(plain.cookie, '; '),
    )
    .map(([how, where, rest, query, cookie]) => ({
      method: how.method,
      target:
        (where.origin ?? '') +
        base +
        rest +
        (how.query ?? '') +
        (query ? `${how.query ? '&' : '?'}${query}` : ''),
      headers: { ...where.headers, ...how.headers, ...(cookie && { cookie }) },
    }));
