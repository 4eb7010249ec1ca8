// Goes through the keys that the real Zuul's jars declare. Each must be honoured or named, unless it is listed here.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { settingsFolder } from '../support/settings.js';

const LIBRARIES = fileURLToPath(new URL('peers/zuul/target/lib/', import.meta.url));
const METADATA = 'META-INF/spring-configuration-metadata.json';
const CONCERNS = /^(zuul|ribbon|hystrix|eureka|server|spring\.(cloud|servlet|config)|management\.server)\./;

/** Keys that by themselves change no route, no instance and no limit. */
const MAY_STAY_QUIET = [
  // What Spring's web server logs, renders and keeps, and its threads and buffers.
  /^server\.(error|compression|\w+\.accesslog|servlet\.(session|jsp|encoding|context-parameters))\./,
  /^server\.\w+\.(threads\.|[\w-]+-threads$|acceptors|selectors|.*buffer|relaxed-|resource\.|uri-encoding)/,
  /^server\.tomcat\.(additional-tld|background-processor|basedir|mbeanregistry|processor-cache)/,
  /^server\.(shutdown|servlet\.(application-display-name|register-default-servlet))$/,
  /^spring\.servlet\.multipart\.(enabled|file-size-threshold|location|resolve-lazily)$/,
  /^management\.server\.add-application-context-header$/,
  // Spring Cloud's own upkeep.
  /^spring\.cloud\.(compatibility-verifier|features|httpclientfactories|hypermedia|refresh|util|circuitbreaker)\./,
  /^spring\.cloud\.(discovery\.client\.\w+-indicator\.|loadbalancer\.cache\.|inetutils\.timeout)/,
  /^hystrix\.(metrics\.|shareSecurityContext)/,
  // How the libraries talk and when they load.
  /^eureka\.client\.(.*-executor-|.*-interval-seconds|(en|de)coder|eureka-server-(connect|total)|g-zip|log-delta)/,
  /^eureka\.client\.(filter-only|healthcheck|on-demand|order|prefer-same-zone|refresh|should-|webclient)/,
  /^eureka\.instance\.(instance-enabled-onit|non-secure-port-enabled)$/,
  /ribbon\.(eager-load\.|(http\.client|okhttp|restclient)\.enabled|GZipPayload|ServerListRefreshInterval)/,
  /^zuul\.(decode-url|force-original-query|initial-stream-buffer|set-content-length|trace-request-body)/,
  // These are read, and act only together with another key.
  /^eureka\.(client\.(region|availability-zones|tls\.(key|trust))|instance\.(prefer-)?ip-address)/,
  /^spring\.cloud\.config\.(allow-)?override/,
  /^(ribbon\.eureka\.enabled|zuul\.thread-pool\.|a\.ribbon\.EnableZoneAffinity)/,
];

const folder = settingsFolder(t);
const jars = readdirSync(LIBRARIES).map((name) => join(LIBRARIES, name));

function declaredKeys() {
  return jars
    .filter((jar) => readFileSync(jar).includes(METADATA))
    .flatMap((jar) => {
      execFileSync('jar', ['xf', jar, METADATA], { cwd: folder.path });
      return JSON.parse(readFileSync(join(folder.path, METADATA), 'utf8')).properties;
    })
    .filter(({ name }) => CONCERNS.test(name))
    .map(({ name, type = '' }) => (type.startsWith('java.util.Map') ? `${name}.a` : name));
}

function ribbonKeys() {
  const listing = execFileSync('javap', [
    '-cp',
    jars.join(':'),
    'com.netflix.client.config.CommonClientConfigKey',
  ]);
  return [...String(listing).matchAll(/static final .* (\w+);/g)].map(([, name]) => `a.ribbon.${name}`);
}

const BASE =
  'zuul.sensitiveHeaders=\nzuul.routes.u.url=http://h\na.ribbon.MaxAutoRetries=0\nspring.application.name=e\n';

async function outcome(line) {
  const loaded = await folder
    .load('a.properties', BASE + line)
    .catch((error) => ({ warnings: [error.message] }));
  return [loaded.settings, loaded.warnings];
}

t.test('no key that matters is dropped without a word', async (t) => {
  const keys = [...declaredKeys(), ...ribbonKeys()];
  t.ok(keys.length > 400, `${keys.length} keys`);
  const untouched = await outcome('');
  const quiet = [];
  for (const key of keys) {
    const outcomes = [await outcome(`${key}=true`), await outcome(`${key}=false`)];
    if (outcomes.every((each) => isDeepStrictEqual(each, untouched))) quiet.push(key);
  }
  t.strictSame(
    quiet.filter((key) => !MAY_STAY_QUIET.some((pattern) => pattern.test(key))),
    [],
  );
});
