import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { freePort, Program } from './processes.js';

const PEERS = fileURLToPath(new URL('../../test/interop/peers/', import.meta.url));
const START_TIMEOUT_MS = 180_000;

/** Trades peak speed for a short start. The archive of loaded classes is made by `.ci/peers`. */
const quickStartFlags = (folder: string): string[] => [
  '-XX:TieredStopAtLevel=1',
  '-XX:+UseSerialGC',
  '-Xmx256m',
  `-XX:SharedArchiveFile=${folder}/classes.jsa`,
];

type Properties = Readonly<Record<string, string | number | boolean>>;

export interface SpringOptions {
  port?: number;
  /** Spring properties, on top of those that keep the app on loopback. All others keep Spring's defaults. */
  properties?: Properties;
  /** For tests. A benchmark leaves it off, so that the JVM is measured at its best. */
  quickStart?: boolean;
  /** A command to run `java` under, such as `['taskset', '-c', '0']`. */
  launcher?: readonly string[];
  env?: Record<string, string>;
}

export interface SpringApp {
  readonly program: Program;
  readonly port: number;
  readonly url: string;
}

async function startApp(app: string, own: Properties, options: SpringOptions): Promise<SpringApp> {
  const folder = `${PEERS}${app}/target`;
  if (!existsSync(`${folder}/app.jar`)) throw new Error(`The peer ${app} is not built. Run .ci/peers.`);
  const port = options.port ?? (await freePort());
  const properties: Properties = {
    'server.address': '127.0.0.1',
    'server.port': port,
    'eureka.instance.hostname': '127.0.0.1',
    'eureka.instance.ip-address': '127.0.0.1',
    'spring.main.banner-mode': 'off',
    ...own,
    ...options.properties,
  };
  const [command = 'java', ...args] = [
    ...(options.launcher ?? []),
    'java',
    ...(options.quickStart ? quickStartFlags(folder) : []),
    '-jar',
    `${folder}/app.jar`,
    ...Object.entries(properties).map(([key, value]) => `--${key}=${value}`),
  ];
  const program = new Program(command, args, { env: options.env });
  await program.printed(/Started App in/, START_TIMEOUT_MS);
  return { program, port, url: `http://127.0.0.1:${port}` };
}

/** Spring Cloud's Eureka server. Its API is at `${url}/eureka`. */
export async function startEurekaServer(options: SpringOptions & { peer?: string } = {}): Promise<SpringApp> {
  const port = options.port ?? (await freePort());
  const ownUrl = `http://127.0.0.1:${port}/eureka/`;
  const own = {
    'eureka.client.register-with-eureka': false,
    'eureka.client.fetch-registry': false,
    // Without its own URL it takes every peer on its host for itself.
    'eureka.server.my-url': ownUrl,
    'eureka.client.service-url.defaultZone': options.peer ?? ownUrl,
  };
  const server = await startApp('spring/server', own, { ...options, port });
  await server.program.printed(/Started Eureka Server/, START_TIMEOUT_MS);
  return server;
}

/** A service with Spring Cloud's Eureka client and LoadBalancer. Its routes are in its `App.java`. */
export function startSpringService(
  service: string,
  eurekaUrl: string,
  options: SpringOptions = {},
): Promise<SpringApp> {
  const own = { 'spring.application.name': service, 'eureka.client.service-url.defaultZone': eurekaUrl };
  return startApp('spring/client', own, options);
}

/** Spring Cloud Gateway, with a route at `/<service>/**` for each service in the registry. */
export function startSpringGateway(eurekaUrl: string, options: SpringOptions = {}): Promise<SpringApp> {
  const own = {
    'eureka.client.service-url.defaultZone': eurekaUrl,
    'eureka.client.register-with-eureka': false,
    'spring.cloud.gateway.server.webflux.discovery.locator.enabled': true,
    'spring.cloud.gateway.server.webflux.discovery.locator.lower-case-service-id': true,
  };
  return startApp('spring/gateway', own, options);
}

/** Zuul or Spring Cloud Gateway, with no settings but those of a file and the ones that keep it on loopback. */
export function startGatewayOnFile(
  product: 'zuul' | 'spring/gateway',
  file: string,
  options: SpringOptions = {},
): Promise<SpringApp> {
  return startApp(product, { 'spring.config.location': `file:${file}` }, options);
}

/** A plain Spring Boot service with secret handlers, for the tests of the gateway's guards. */
export function startGuardedService(options: SpringOptions = {}): Promise<SpringApp> {
  return startApp('spring/guarded', {}, options);
}
