// Draws a route table that guards one secret. A new kind of route is an entry in SECRETS, GUARDS or OPEN_ROUTES.
import fc from 'fast-check';
import { SECRET_HOST } from './services.js';

export const CREDENTIAL = { 'x-api-key': 'the-key' };
const auth = { apiKeys: { keys: { tester: CREDENTIAL['x-api-key'] } } };
const once = { limit: 1, window: '1h' };

/** Each handler: a plain request for it, and ways in which an operator may write its pattern. */
const SECRETS = [
  { name: 'admin', path: '/admin', patterns: ['/admin', '/admin/**', '/adm?n'] },
  { name: 'vault', path: '/vault/gold', patterns: ['/vault/**', '/%76ault/**'] },
  { name: 'spaced', path: '/top%20secret/1', patterns: ['/top%20secret/**', '/top secret/*'] },
  { name: 'keys', path: '/users/7/keys', patterns: ['/users/*/keys', '/users/{id}/keys', '/**/keys'] },
  { name: 'report', path: '/report', patterns: ['/report'], methods: ['GET'] },
  { name: 'removal', path: '/items/7', patterns: ['/items/*', '/**'], methods: ['DELETE'] },
  { name: 'console', path: '/console', patterns: ['/console', '/**'], hosts: [SECRET_HOST] },
  {
    name: 'export',
    path: '/export',
    patterns: ['/export'],
    sent: { query: 'scope=all' },
    asks: { query: { scope: 'all' } },
  },
  {
    name: 'tools',
    path: '/tools',
    patterns: ['/tools'],
    sent: { cookie: 'role=staff' },
    asks: { cookies: { role: { regex: 'staff|root' } } },
  },
];

/** What else the guarded route may have. None of it changes what a trial's requests match or become. */
const EXTRAS = [
  () => ({}),
  () => ({}),
  (path) => ({ path: ['/elsewhere/**', path] }),
  () => ({ after: '2001-01-01T00:00:00Z', addresses: '10.0.0.0/8' }),
  () => ({ rewrite: { strip: 1, prefix: '/shop' } }),
];

/** Second names for the service's paths, under `/alias`. Where one is drawn, the spellings are sent through it. */
const ALIASES = [
  { path: '/alias/{*rest}', rewrite: '/shop/{rest}' },
  { path: '/alias/**', rewrite: { strip: 1, prefix: '/shop' } },
  { path: '/alias/**', rewrite: { regex: '^/alias(?<rest>.*)', to: '/shop{rest}' } },
  { path: ['/alias/{first}', '/alias/{first}/**'], rewrite: [{ strip: 2 }, { prefix: '/shop/{first}' }] },
];

/** How the rest of the service is opened. */
const OPEN_ROUTES = [
  { path: '/shop/**' },
  { path: '/shop/**', stripPrefix: false },
  { path: '/**', stripPrefix: false },
  { path: '/sh*/**', stripPrefix: false },
];

const own = (guard) => (guarded, open) => ({ routes: { guarded: { ...guarded, ...guard }, open } });
const limitWhen = ({ path, methods }, prefix) => ({ path: prefix + path, method: methods });

/** `passes` says who gets through: those with the credential, the first request, or nobody. */
const GUARDS = [
  { name: 'own auth', passes: 'credential', table: own({ auth }) },
  {
    name: 'inherited auth',
    passes: 'credential',
    table: (guarded, open) => ({ auth, routes: { guarded, open: { ...open, auth: false } } }),
  },
  {
    name: 'stricter auth',
    passes: 'credential',
    alwaysSent: { 'x-visitor-key': 'known-to-all' },
    table: (guarded, open) => ({
      auth: { apiKeys: { header: 'x-visitor-key', keys: { visitor: 'known-to-all' } } },
      routes: { guarded: { ...guarded, auth }, open },
    }),
  },
  { name: 'own allow', passes: 'nobody', table: own({ allow: '192.0.2.1' }) },
  {
    name: 'inherited allow',
    passes: 'nobody',
    table: (guarded, open) => ({ allow: '::/0', routes: { guarded, open: { ...open, allow: false } } }),
  },
  { name: 'own deny', passes: 'nobody', table: own({ deny: '10.0.0.0/8' }) },
  { name: 'a refusing mock', passes: 'nobody', table: own({ mock: { status: 403 } }) },
  {
    name: 'a filter of the route',
    passes: 'credential',
    table: (guarded, open) => ({ routes: { filtered: guarded, open } }),
  },
  {
    name: 'an ignored pattern',
    takesPathAlone: true,
    passes: 'nobody',
    suits: ({ methods, hosts }) => !methods && !hosts,
    table: ({ path }, open, prefix) => ({ ignoredPatterns: [prefix + path], routes: { open } }),
  },
  { name: 'own limit', passes: 'first', table: own({ rateLimit: once }) },
  {
    name: 'inherited limit',
    passes: 'first',
    table: (guarded, open) => ({ rateLimit: once, routes: { guarded, open: { ...open, rateLimit: false } } }),
  },
  {
    name: 'a limit with conditions',
    takesPathAlone: true,
    passes: 'first',
    table: (guarded, open, prefix) => ({
      rateLimit: { ...once, when: limitWhen(guarded, prefix) },
      routes: { open },
    }),
  },
];

/** The user's own guard, for the route named `filtered`. */
export const ownFilter = {
  name: 'own-guard',
  phase: 'pre',
  routes: ['filtered'],
  when: ({ request }) => request.headers.get('x-api-key') !== CREDENTIAL['x-api-key'],
  run: (context) => context.refuse(401, 'No key.'),
};

const oneSecret = fc
  .record({ secret: fc.constantFrom(...SECRETS), guard: fc.constantFrom(...GUARDS) })
  .filter(({ secret, guard }) => guard.suits?.(secret) ?? true)
  .chain(({ secret, guard }) =>
    fc
      .tuple(
        fc.constantFrom(...secret.patterns),
        fc.constantFrom(...OPEN_ROUTES),
        fc.constantFrom(...EXTRAS),
        fc.option(fc.constantFrom(...ALIASES), { freq: 2 }),
      )
      .map(([pattern, open, extra, alias]) => {
        const { name, path, methods, hosts, sent, asks } = secret;
        const own = { path: `/shop${pattern}`, methods, hosts, ...asks, stripPrefix: false };
        const guarded = { ...own, ...(guard.takesPathAlone ? {} : extra(own.path)) };
        return {
          ...guard,
          isSecret: (handler) => handler === name,
          plain: { method: methods?.[0] ?? 'GET', path, host: hosts?.[0] ?? 'shop.test', ...sent },
          // This alias guards a part of the service with another credential. Neither route outranks the other.
          mayBeClosed: guard.alwaysSent !== undefined && Array.isArray(alias?.path),
          door: alias ? '/alias' : '/shop',
          table(target, prefix) {
            const table = guard.table({ ...guarded, ...target }, { ...open, ...target }, prefix);
            // As open as the open route, and tried before any `/**`.
            if (alias) table.routes.alias = { ...table.routes.open, ...alias };
            return table;
          },
        };
      }),
  );

/** The whole service is guarded but for one path. What is tried is that path, in other spellings. */
const oneOpening = fc.constant({
  name: 'an opened route',
  passes: 'credential',
  isSecret: (handler) => handler !== undefined,
  plain: { method: 'GET', path: '/admin', host: 'shop.test' },
  tried: { method: 'GET', path: '/health', host: 'shop.test' },
  table: (target) => ({
    auth,
    routes: {
      opened: { path: '/shop/health', auth: false, ...target },
      guarded: { path: '/shop/**', ...target },
    },
  }),
});

/** `targets` maps names to a route's `{ url }` or `{ forward }`. */
export const anyTable = (targets) =>
  fc
    .record({
      drawn: fc.oneof({ arbitrary: oneSecret, weight: 9 }, { arbitrary: oneOpening, weight: 1 }),
      target: fc.constantFrom(...Object.keys(targets)),
      prefix: fc.constantFrom('', '', '/api'),
      contextPath: fc.constantFrom('', '', '/app'),
      removeSemicolonContent: fc.boolean(),
      preserveHost: fc.boolean(),
    })
    .map(({ drawn: { table, plain, tried = plain, door = '/shop', ...drawn }, target, ...shared }) => ({
      ...drawn,
      target,
      plain,
      tried,
      base: `${shared.contextPath}${shared.prefix}/shop`,
      triedBase: shared.contextPath + shared.prefix + door,
      gateway: { ...shared, ...table(targets[target], shared.prefix) },
    }));
