// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are Spring's placeholders
import { join } from 'node:path';
import t from 'tap';
import { example } from '../../../support/docs.js';
import { settingsFolder } from '../../../support/settings.js';

const folder = settingsFolder(t);

/** Loads `key=value` lines, and checks on the way that the printed file means the same. */
async function load(text, options) {
  const loaded = await folder.load('a.properties', text.trim(), options);
  t.strictSame((await folder.reprinted(loaded)).settings, loaded.settings, 'the printed file means the same');
  const warnings = loaded.warnings.filter((warning) => !warning.includes('zuul.sensitiveHeaders: Cookie'));
  return { ...loaded.settings, warnings, role: loaded.spring.role };
}

const refusal = async (text, options) => (await folder.faults('a.properties', text, options)).join('\n');

t.test("a Spring file gets Spring's defaults, and is told about the sensitive headers", async (t) => {
  const { gateway, services, registry, instance } = await load('spring.application.name=Edge');
  t.has(gateway, {
    host: '0.0.0.0',
    port: 8080,
    servletPath: '/zuul',
    retryable: false,
    removeSemicolonContent: true,
  });
  t.strictSame(gateway.sensitiveHeaders, ['cookie', 'set-cookie', 'authorization']);
  t.strictSame(gateway.ignoredServices, ['edge']);
  t.has(services.default, {
    timeout: 4000,
    attemptTimeout: 1000,
    rule: 'round-robin',
    bulkhead: { maxConcurrent: 100, queue: 0 },
  });
  t.strictSame([services.default.retry.methods, services.default.failureStatuses], [['GET'], []]);
  t.has(registry, { url: ['http://localhost:8761/eureka/'], pollInterval: 30_000 });
  t.has(instance, { service: 'Edge', lease: 90_000, renewInterval: 30_000 });
  t.match((await folder.load('a.properties', 'zuul.prefix=/a')).warnings, [
    /Cookie, Set-Cookie and Authorization are removed/,
  ]);
  t.strictSame((await folder.load('a.yml', 'zuul.sensitiveHeaders:')).warnings, []);
});

t.test('the example in the manual', async (t) => {
  const { settings, warnings } = await folder.load(
    'a.yml',
    example('docs/migrating-from-zuul.md', 'An example'),
  );
  t.strictSame(warnings, []);
  t.has(settings.gateway.routes, [{ id: 'pay', service: 'billing', maxBodySize: 2 ** 20 }, { id: 'legacy' }]);
  t.equal(settings.services.billing.timeout, 10_000);
});

t.test('routes', async (t) => {
  const { gateway, services, warnings } = await load(`
    zuul.routes.old=/same/**
    zuul.routes.one=/x/**=http://127.0.0.1:1/base
    zuul.routes.Shop.service_id=catalog
    zuul.routes.Shop.custom-sensitive-headers=yes
    zuul.routes.local.url=forward:/here
    zuul.routes.named.url=billing
    zuul.routes.placed.location=stock
    zuul.routes.named.retryable=1
    zuul.routes.new=same/**
    zuul.host.socket-timeout-millis=30000
    zuul.Token.pre.disable=true
    zuul.Kept.post.disable=false
  `);
  t.has(gateway.routes, [
    { id: 'same', service: 'new' },
    { id: 'x', url: 'http://127.0.0.1:1/base', retryable: false },
    { id: 'Shop', path: '/Shop/**', service: 'catalog' },
    { forward: '/here' },
    { service: 'billing', retryable: true },
    { service: 'stock' },
  ]);
  t.strictSame([gateway.routes[2].sensitiveHeaders, gateway.disabledFilters], [[], ['Token:pre']]);
  t.has(services['http://127.0.0.1:1'], { connectTimeout: 2000, attemptTimeout: 30_000, timeout: 32_000 });
  t.match(warnings, [/handler in Java/, /^a.properties:1: zuul.routes.old: can never match: route new/]);
});

t.test('the timeout formula, and its warning', async (t) => {
  const { services, warnings } = await load(`
    ribbon.ConnectTimeout=500
    ribbon.MaxAutoRetries=1
    slow.ribbon.ReadTimeout=4500
    slow.ribbon.MaxAutoRetriesNextServer=2
    hystrix.command.tight.execution.isolation.thread.timeoutInMilliseconds=2000
    hystrix.command.ROOMY.execution.isolation.thread.timeoutInMilliseconds=9000
    hystrix.command.free.execution.timeout.enabled=false
  `);
  const timeouts = Object.fromEntries(Object.entries(services).map(([name, { timeout }]) => [name, timeout]));
  t.strictSame(timeouts, { default: 6000, slow: 30_000, tight: 2000, roomy: 9000, free: 0 });
  t.match(warnings, [/^a.properties:5: .*never gets these 2000 ms/]);
  t.equal(warnings.length, 1);
});

t.test('a warning about Hystrix’s timeout names the limit that ends a slow call', async (t) => {
  const cases = [
    [2500, '', /never gets these 2500 ms, since ReadTimeout ends it after 1000 ms/],
    [60_000, '', /never gets these 60000 ms, since ReadTimeout ends it after 1000 ms/],
    [2500, 'zuul.retryable=true', /ReadTimeout ends each attempt after 1000 ms/],
    [1500, 'zuul.routes.a.retryable=true', /1500 ms is shorter than the 4000 ms .* ends a slow call/],
    [2500, 'ribbon.ReadTimeout=3000', /2500 ms is shorter than the 8000 ms .* ends a slow call/],
    [2500, 'ribbon.ReadTimeout=2000', /^$/],
  ];
  for (const [ms, more, message] of cases) {
    const file = `hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds=${ms}\n${more}`;
    t.match((await load(file)).warnings.join('\n'), message, `${ms} ${more}`);
  }
});

t.test('a body may pause for as long as the read timeout', async (t) => {
  const { services } = await load(`
    ribbon.ReadTimeout=120000
    quick.ribbon.ReadTimeout=500
    patient.ribbon.ReadTimeout=0
    other.ribbon.MaxAutoRetries=1
    zuul.routes.a.url=http://h
    zuul.host.socket-timeout-millis=90000
  `);
  t.strictSame(
    ['default', 'quick', 'patient', 'other', 'http://h'].map((name) => services[name].idleTimeout),
    [120_000, 60_000, 0, 120_000, 90_000],
  );
});

t.test('Ribbon’s keys do not reach a url route', async (t) => {
  const file = 'ribbon.IsSecure=true\nribbon.EnableZoneExclusivity=true\nzuul.routes.a.url=http://h';
  t.has((await load(file)).services['http://h'], { secure: false, zone: { affinity: 'none' } });
});

t.test('the web server’s limits', async (t) => {
  const { gateway, warnings } = await load(`
    server.max-http-request-header-size=32KB
    server.max-http-header-size=8KB
    server.connection-timeout=5000
    server.tomcat.keep-alive-timeout=PT2M
    server.shutdown=graceful
    server.http2.enabled=false
    server.tomcat.max-connections=900
    spring.lifecycle.timeout-per-shutdown-phase=45s
  `);
  t.has(gateway.limits, {
    connections: 900,
    headerSize: 32_768,
    headersTimeout: 5000,
    keepAliveTimeout: 120_000,
  });
  t.strictSame([gateway.shutdown.timeout, gateway.http2, warnings], [45_000, false, []]);
});

t.test('whose forwarding headers count, and how they go on', async (t) => {
  const PRIVATE = ['loopback', 'linklocal', 'uniquelocal'];
  const KUBERNETES = { KUBERNETES_SERVICE_HOST: '10.0.0.1', KUBERNETES_SERVICE_PORT: '443' };
  const strategy = (name) => `server.forward-headers-strategy=${name}`;
  const only = (pattern) =>
    `${strategy('native')}\nserver.tomcat.internal-proxies=${pattern.replaceAll('\\', '\\\\')}`;
  const cases = [
    ['zuul.prefix=/a', {}, 'append', []],
    [strategy('native'), {}, 'repeat', PRIVATE],
    [strategy('framework'), {}, 'replace', PRIVATE],
    ['server.use-forward-headers=true', {}, 'repeat', PRIVATE],
    ['server.tomcat.remoteip.protocol-header=X-Forwarded-Proto', {}, 'repeat', PRIVATE],
    ['zuul.ratelimit.enabled=true\nzuul.ratelimit.behind-proxy=true', {}, 'append', PRIVATE],
    ['zuul.prefix=/a', KUBERNETES, 'repeat', PRIVATE],
    [strategy('none'), KUBERNETES, 'append', []],
    ['spring.main.cloud-platform=none', KUBERNETES, 'append', []],
    [
      only('10\\.1\\.\\d{1,3}\\.\\d+|192\\.168\\..*|::1'),
      {},
      'repeat',
      ['10.1.0.0/16', '192.168.0.0/16', '::1'],
    ],
    [only('172\\.(1[67]|20)\\.0\\.9'), {}, 'repeat', ['172.16.0.9/32', '172.17.0.9/32', '172.20.0.9/32']],
    [only('.*'), {}, 'repeat', ['0.0.0.0/1', '128.0.0.0/1', '::/1', '8000::/1']],
    [only('10.0.0.0/8'), {}, 'repeat', [], /cannot be read as address ranges/],
    [only('(10|11).*'), {}, 'repeat', [], /cannot be read as address ranges/],
    ['server.tomcat.remote-ip-header=X-Real-IP', {}, 'repeat', PRIVATE, /it is always x-forwarded-for/],
  ];
  for (const [file, env, style, proxies, warning = /^$/] of cases) {
    const { gateway, warnings } = await load(file, { env });
    t.strictSame([gateway.proxyHeaderStyle, gateway.trustedProxies], [style, proxies], file);
    t.match(warnings.join('\n'), warning);
  }
});

t.test('Ribbon and Hystrix for one service', async (t) => {
  const { services, warnings } = await load(`
    ribbon.retryableStatusCodes=502, 503
    a.ribbon.listOfServers=127.0.0.1:1, https://127.0.0.1:2
    a.ribbon.NFLoadBalancerRuleClassName=com.netflix.loadbalancer.BestAvailableRule
    a.ribbon.NFLoadBalancerPingClassName=com.netflix.loadbalancer.PingUrl
    a.ribbon.NFLoadBalancerPingInterval=3
    a.ribbon.NIWSServerListFilterClassName=com.netflix.loadbalancer.ServerListSubsetFilter
    a.ribbon.OkToRetryOnAllOperations=true
    a.ribbon.EnableZoneExclusivity=true
    niws.loadbalancer.a.connectionFailureCountThreshold=7
    zuul.eureka.a.semaphore.maxSemaphores=5
    hystrix.command.default.circuitBreaker.forceOpen=true
    hystrix.command.a.circuitBreaker.forceOpen=false
    hystrix.command.a.circuitBreaker.requestVolumeThreshold=4
    hystrix.command.a.circuitBreaker.sleepWindowInMilliseconds=900
  `);
  t.has(services.a, {
    servers: ['127.0.0.1:1', 'https://127.0.0.1:2'],
    rule: 'least-requests',
    subset: 20,
    ping: { path: '/', interval: 3000 },
    retry: { methods: ['*'], statuses: [502, 503] },
    zone: { affinity: 'only' },
    ejection: { failures: 7, duration: 10_000 },
    bulkhead: { maxConcurrent: 5 },
    breaker: { force: 'none', minCalls: 4, openFor: 900 },
  });
  t.strictSame([services.default.breaker.force, warnings], ['open', []]);
});

t.test('a service id is a VIP address, as in Ribbon', async (t) => {
  const { services, warnings } = await load(`
    a.ribbon.DeploymentContextBasedVipAddresses=Blue,green
    ribbon.DeploymentContextBasedVipAddresses=all
  `);
  t.strictSame([services.default.findBy, services.a.vipAddresses], ['vip', ['blue', 'green']]);
  t.match(warnings, [/:2: .*only for one service/]);
});

t.test('listOfServers yields to Eureka, as in Ribbon', async (t) => {
  const file = 'eureka.client.enabled=true\na.ribbon.listOfServers=h:1\n';
  const beside = await load(file);
  t.strictSame(beside.services.a.servers, []);
  t.match(beside.warnings, [/listOfServers: has no effect beside Eureka/]);
  for (const off of [
    'ribbon.eureka.enabled=false',
    'eureka.client.enabled=false',
    'a.ribbon.NIWSServerListClassName=x.ConfigurationBasedServerList',
  ]) {
    t.strictSame((await load(file + off)).services.a.servers, ['h:1'], off);
  }
});

t.test('thread pools become bulkheads', async (t) => {
  const { services, warnings } = await load(`
    zuul.ribbon-isolation-strategy=thread
    zuul.thread-pool.use-separate-thread-pools=true
    zuul.thread-pool.thread-pool-key-prefix=gw-
    hystrix.threadpool.default.coreSize=30
    hystrix.threadpool.gw-a.maxQueueSize=100
    hystrix.threadpool.gw-a.maximumSize=40
    hystrix.threadpool.gw-a.allowMaximumSizeToDivergeFromCoreSize=true
  `);
  t.strictSame(
    [services.default.bulkhead, services.a.bulkhead, warnings],
    [
      { maxConcurrent: 30, queue: 0, maxUploads: 2048 },
      { maxConcurrent: 40, queue: 5, maxUploads: 2048 },
      [],
    ],
  );
});

t.test('a misspelt or unsupported key of ours is named, and other keys stay quiet', async (t) => {
  const cases = [
    ['zuul.stripPrefx=false', /^a.properties:1: zuul.stripPrefx: .*did you mean zuul.stripPrefix\?$/],
    ['zuul.route.a.path=/a', /did you mean zuul.routes.a.path\?$/],
    ['zuul.routes.a.servceId=b', /did you mean zuul.routes.a.serviceId\?$/],
    ['zull.prefix=/a', /did you mean zuul.prefix\?$/],
    ['server.prot=1', /did you mean server.port\?$/],
    ['ribbon.read-timeout=5', /only when spelt ribbon.ReadTimeout$/],
    ['a.ribbon.ReadTimout=5', /did you mean a.ribbon.ReadTimeout\?$/],
    [
      'eureka.client.service-url.default-zone=http://h',
      /only when spelt eureka.client.serviceUrl.defaultZone$/,
    ],
    [
      'hystrix.command.default.execution.timeoutInMilliseconds=5',
      /did you mean .*isolation.thread.timeoutInMilliseconds\?$/,
    ],
    ['hystrix.command.default.execution.isolation.strategy=THREAD', /has no effect: Zuul overrides it/],
    ['ribbon.NFLoadBalancerRuleClassName=x.RandomRule', /only for one service/],
    ['a.ribbon.NFLoadBalancerRuleClassName=com.acme.OurRule', /the class OurRule has no equivalent/],
    ['zuul.ratelimit.repository=REDIS', /until zuul.ratelimit.enabled is true/],
    ['gateway.port=1', /write waypost.gateway.port$/],
    ['zuul.health.enabled=true', /is not a supported key, and is ignored$/],
    ['zuul.orders.url=http://h', /did you mean zuul.routes.orders.url\?$/],
    ['spring.servlet.multipart.max-request-size=5MB', /waypost.gateway.maxBodySize/],
    ['server.tomcat.max-http-form-post-size=5MB', /waypost.gateway.maxBodySize/],
    ['spring.mvc.servlet.path=/app', /waypost.gateway.contextPath/],
    ['spring.cloud.consul.host=h', /instances come only from/],
    ['spring.cloud.nacos.discovery.server-addr=h', /instances come only from/],
    ['spring.cloud.invented-later.size=1', /does not run here/],
    ['server.undertow.max-headers=5', /waypost.gateway.limits/],
    ['server.compression.enabled=true', /not supported/],
    ['eureka.serviceUrl.default=http://h/eureka', /such as eureka.client.serviceUrl.defaultZone$/],
    ['ZoneAwareNIWSDiscoveryLoadBalancer.enabled=false', /`zone` under waypost.services/],
    ['spring.application.name=@project.artifactId@', /@project.artifactId@ is for the build to fill in/],
    ['spring.profiles.active=@env@', /@env@ is for the build to fill in/],
    ['server.connection-timeout=-1', /connections always have a limit/],
  ];
  for (const [line, message] of cases) {
    const { warnings } = await load(line);
    t.match({ warnings, count: warnings.length }, { warnings: [message], count: 1 }, line);
  }
  const quiet = await load(`
    spring.datasource.url=x
    server.servlet.session.timeout=1
    logging.level.com.netflix.ribbon.X=DEBUG
    ribbon.eager-load.enabled=true
    eureka.client.healthcheck.enabled=true
    zuul.routes=
    ribbon.eureka.enabled=false
    a.ribbon.NIWSServerListClassName=com.netflix.loadbalancer.ConfigurationBasedServerList
    server.servlet.context-path=/a
    server.context-path=/a
    spring.cloud.bootstrap.enabled=true
    server.compression.enabled=false
    spring.cloud.consul.enabled=false
    spring.cloud.consul.discovery.prefer-ip-address=true
    eureka.client.serviceUrl.defaultZone=http://u:p@ss@h/eureka
  `);
  t.strictSame(quiet.warnings, []);
});

t.test('a wrong value is reported under its own key', async (t) => {
  t.match(
    await refusal('\nribbon.ReadTimeout=5s'),
    /^a.properties:2: ribbon.ReadTimeout: expected a whole number of milliseconds, with no unit, found "5s"/,
  );
  t.match(
    await refusal('server.port=99999'),
    /^a.properties:1: server.port: expected a whole number from 0 to 65535/,
  );
  t.match(
    await refusal('zuul.strip-prefix=maybe'),
    /^a.properties:1: zuul.strip-prefix: expected true or false/,
  );
  t.match(await refusal('zuul.routes.a.url=http://'), /^a.properties:1: zuul.routes.a.url: expected an http/);
});

t.test('a missing space after a colon is an error, not a default', async (t) => {
  const files = [
    'zuul: {}\nserver:\n  port:81',
    'zuul:\n  prefix:/api',
    'zuul.routes.a:\n  path:/b/**',
    'eureka.client.serviceUrl:\n  defaultZone:http://h/eureka',
  ];
  for (const file of files) t.match((await folder.faults('a.yml', file))[0], /^a.yml:\d: .*space/, file);
});

t.test('waypost.* lists may be given in any order, but without gaps', async (t) => {
  const limits = (...indexes) =>
    indexes.map((at) => `waypost.gateway.rateLimit[${at}].limit=${at + 1}`).join('\n');
  t.has((await load(limits(1, 0))).gateway.rateLimit, [{ limit: 1 }, { limit: 2 }]);
  t.match(await refusal(limits(0, 2)), /^a.properties:2: .*no gaps/);
});

t.test('protection that cannot be given stops the start, until something takes its place', async (t) => {
  const jks = 'server.ssl.key-store=classpath:a.jks\nserver.ssl.key-store-password=hunter2\n';
  const oauth = 'security.oauth2.resource.jwt.key-value=hunter2\n';
  t.match(await refusal(jks), /a.properties:1: server.ssl.key-store: a JKS key store cannot be read/);
  t.match(
    await refusal(oauth),
    /a.properties:1: security.oauth2.resource.jwt.key-value: .*waypost.gateway.auth/,
  );
  t.notMatch(await refusal(jks + oauth), /hunter2/);
  t.match(await refusal('server.ssl.key-store=a.p12\nserver.ssl.client-auth=need'), /client certificates/);
  t.match(
    await refusal('spring.security.user.password=x\nzuul.debug.parameter=${spring.security.user.password}'),
    /callers would go unchecked/,
  );
  t.match(await refusal('spring.security.user.password={bcrypt}x', { role: 'registry' }), /in plain text/);
  t.match(await refusal('gateway.auth.jwt.jwks=http://h'), /write waypost.gateway.auth.jwt.jwks/);

  t.equal((await load(`${jks}server.ssl.enabled=false`)).gateway.tls, undefined);
  t.ok((await load(`${oauth}waypost.gateway.auth.apiKeys.keys.web=k`)).gateway.auth.apiKeys);
  const inspected = await folder.load('a.properties', jks, { inspect: true });
  await t.rejects(
    folder.reprinted(inspected, { inspect: false }),
    /JKS/,
    'the printed file does not start either',
  );
  const { tls } = (await load(jks.replace('.jks', '.p12'))).gateway;
  t.has(tls, { pfx: join(folder.path, 'a.p12'), passphrase: 'hunter2' });
});

t.test('a Eureka server', async (t) => {
  const { role, registry, warnings } = await load(`
    server.port=8762
    eureka.instance.hostname=two
    eureka.client.serviceUrl.defaultZone=http://u:p@one:8761/eureka/,http://u:p@two:8762/eureka/
    eureka.server.enable-self-preservation=false
    eureka.server.renewal-percent-threshold=0.49
    eureka.server.eviction-interval-timer-in-ms=1000
    spring.security.user.name=u
    spring.security.user.password={noop}007
  `);
  t.strictSame([role, registry.peers, warnings], ['registry', ['http://u:p@one:8761/eureka/'], []]);
  t.has(registry, { host: '0.0.0.0', port: 8762, selfPreservation: { enabled: false, threshold: 51 } });
  t.has(registry.access.accounts, { u: { password: '007', admin: true } });
});

t.test('a Eureka client in zones, and a sidecar', async (t) => {
  const { role, registry, instance, sidecar, warnings } = await load(`
    spring.application.name=py
    server.port=5678
    sidecar.port=3000
    sidecar.health-uri=http://127.0.0.1:3000/health
    sidecar.hostname=ours
    eureka.instance.hostname=other
    eureka.client.region=eu
    eureka.client.availability-zones.eu=b,a
    eureka.client.service-url.a=http://a/eureka/
    eureka.client.service-url.b=http://b/eureka/
  `);
  t.strictSame([role, registry.url, warnings], ['sidecar', ['http://b/eureka/', 'http://a/eureka/'], []]);
  t.has(instance, { service: 'py', host: 'ours', port: 3000, zone: 'b' });
  t.has(sidecar, { port: 5678, healthUrl: 'http://127.0.0.1:3000/health' });
  t.equal(
    (await load('eureka.client.serviceUrl.defaultZone=http://a/discovery')).registry.protocol,
    'eureka',
  );
  const unlisted = await load('spring.application.name=a\neureka.client.enabled=false');
  t.strictSame([unlisted.registry.discover, unlisted.instance.service], [false, undefined]);
});

t.test('zuul.ratelimit', async (t) => {
  const { gateway, warnings } = await load(`
    zuul.routes.billing=/pay/**
    zuul.ratelimit.enabled=true
    zuul.ratelimit.repository=REDIS
    zuul.ratelimit.deny-request.origins=10.0.0.0/8
    spring.redis.password=a@b
    zuul.ratelimit.default-policy-list[0].limit=10
    zuul.ratelimit.default-policy-list[0].type=user,origin
    zuul.ratelimit.policy-list.pay[0].limit=2
    zuul.ratelimit.policy-list.pay[0].refresh-interval=PT1M30S
    zuul.ratelimit.policy-list.pay[0].break-on-match=true
    zuul.ratelimit.policy-list.pay[0].type[0]=httpmethod=post
    zuul.ratelimit.policy-list.pay[0].type[1].type=http_header
    zuul.ratelimit.policy-list.pay[0].type[1].matcher=X-Tenant
    zuul.ratelimit.policy-list.pay[1].limit=1
    zuul.ratelimit.policy-list.pay[1].type=role=admin
    zuul.ratelimit.policy-list.orders[0].limit=3
    zuul.ratelimit.policy-list.orders[0].refresh-interval=5
    zuul.ratelimit.policy-list.orders[0].type=url_pattern=/orders/*/pay
  `);
  t.has(gateway, { redis: 'redis://:a%40b@localhost:6379/0', deny: ['10.0.0.0/8'] });
  t.has(gateway.rateLimit, [{ limit: 10, window: 60_000, by: ['route', 'user', 'ip'], headers: 'spring' }]);
  const [pay, orders] = gateway.routes;
  t.has(pay.rateLimit, [
    { window: 90_000, last: true, by: ['route', 'header:X-Tenant', 'method'], when: { method: ['POST'] } },
  ]);
  t.has(orders, {
    path: '/orders/**',
    service: 'orders',
    rateLimit: [{ window: 5000, when: { path: '/orders/*/pay' } }],
  });
  t.strictSame([pay.rateLimit.length, warnings.length], [1, 1]);
  t.match(warnings, [/^a.properties:15: .*roles are not known/]);
});

t.test('routes that cannot work here draw a warning, and Ribbon’s milliseconds draw none', async (t) => {
  const file = [
    'zuul.sensitiveHeaders=',
    'zuul.routes.local.url=forward:/local',
    'spring.cloud.gateway.routes[0].uri=lb://orders',
    'ribbon.ConnectTimeout=50',
  ].join('\n');
  const { warnings } = await load(file);
  t.match(warnings, [/:3: .*Spring Cloud Gateway’s are not/, /:2: .*leads to a handler in Java/]);
  t.equal(warnings.length, 2);
});
