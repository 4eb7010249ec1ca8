/**
 * The order of the folders, from the top down. Each may import only from those after it, type imports included.
 * `a|b` stand side by side and do not import each other, and `.` is the folder's own files.
 */
const ORDER = {
  '': 'bench harness|cli gateway|registry client core',
  'bench/': '. suites|drill|programs measure scene',
  'cli/': '. commands demo|operator startup',
  'client/':
    '.|fastify contract|dispatcher|context telemetry call balancing|resilience|discovery|registration transport',
  'client/transport/': 'http2 .',
  'core/': 'connection|eureka|listener|telemetry|dashboard settings .',
  'core/dashboard/': '.|browser',
  'core/settings/': '.|reference spring native read|schema model',
  'core/settings/spring/': '. cloud-gateway keys sources',
  'gateway/': '.|sidecar server telemetry explain proxy|edge routing|reload filters http',
  'gateway/edge/': '. auth|rate-limit common',
  'gateway/proxy/': 'listener . http2',
  'gateway/server/': '. workers serving',
  'gateway/telemetry/': 'browser .',
  'registry/': '. api|eureka|disk|redis|telemetry insight|lifecycle|checks|dns watch|http table',
  'registry/eureka/': '. peers listings protocol',
  'registry/telemetry/': 'browser .',
};

const pathOf = (parent, name) => (name === '.' ? `^${parent}[^/]+$` : `^${parent}${name}/`);
const layersOf = (order) => order.split(' ').map((layer) => layer.split('|'));

const noClimbing = Object.entries(ORDER).flatMap(([parent, order]) =>
  layersOf(order).flatMap((layer, depth, layers) =>
    layer.map((name) => ({
      name: `${parent}${name} imports only from below it`,
      from: { path: pathOf(parent, name) },
      to: {
        path: layers
          .slice(0, depth + 1)
          .flat()
          .map((above) => pathOf(parent, above)),
        pathNot: pathOf(parent, name),
      },
    })),
  ),
);

const listed = Object.entries(ORDER).flatMap(([parent, order]) =>
  order.split(/[ |]/).map((name) => (name === '.' ? `^${parent}[^/]+$` : `^${parent}${name}/[^/]+$`)),
);

/** What `#gateway/…` and `waypost/…` lead to, with and without a build. */
const BY_PACKAGE_NAME = '^(dist/|#|waypost/)';

export default {
  forbidden: [
    ...noClimbing,
    {
      name: 'the registry does not import the client',
      from: { path: '^registry/' },
      to: { path: '^client/' },
    },
    { name: 'a new folder needs a place in ORDER', from: { pathNot: listed }, to: {} },
    {
      name: 'an imported folder needs a place in ORDER',
      from: {},
      to: { pathNot: [...listed, BY_PACKAGE_NAME] },
    },
    {
      name: 'source files import each other by relative paths, which these rules can follow',
      from: {},
      to: { path: BY_PACKAGE_NAME },
    },
    { name: 'no files import each other in a circle', from: {}, to: { circular: true } },
  ].map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: '^dist/',
    includeOnly: [`^(${ORDER[''].replaceAll(' ', '|')})/`, BY_PACKAGE_NAME],
  },
};
