import { gunzipSync } from 'node:zlib';
import { request } from 'undici';
import { startRegistry } from 'waypost/registry';
import { memoryLogger } from './log.js';

export const MY_OWN = { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' };

/** The least that a Eureka server accepts, with a port and a VIP address. */
export function eurekaInstance(app, instanceId, fields = {}) {
  return {
    instanceId,
    hostName: '127.0.0.1',
    app,
    ipAddr: '127.0.0.1',
    port: { $: 8080, '@enabled': 'true' },
    dataCenterInfo: MY_OWN,
    vipAddress: app.toLowerCase(),
    ...fields,
  };
}

/** Speaks to any Eureka server, and sends no header but those it is given and `accept`. */
export class EurekaApi {
  constructor(url, headers = {}) {
    this.url = url;
    this.headers = headers;
  }

  /** An object is sent as JSON. `json` is the parsed answer, if that is JSON. */
  async send(method, path, { body, headers } = {}) {
    const raw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    const response = await request(`${this.url}/${path}`, {
      method,
      body: raw ? body : JSON.stringify(body),
      headers: {
        accept: 'application/json',
        'content-type': body === undefined ? undefined : 'application/json',
        ...this.headers,
        ...headers,
      },
      reset: true,
    });
    const bytes = Buffer.from(await response.body.arrayBuffer());
    const text = (response.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes).toString();
    const json = text.startsWith('{') ? JSON.parse(text) : undefined;
    return { status: response.statusCode, headers: response.headers, text, json };
  }

  async status(method, path, options) {
    return (await this.send(method, path, options)).status;
  }

  async register(app, id, fields) {
    const body = { instance: eurekaInstance(app, id, fields) };
    const { status, text } = await this.send('POST', `apps/${app}`, { body });
    if (status !== 204) throw new Error(`Registering ${app} ${id} gave ${status}: ${text}`);
  }

  /** Undefined if there is none. */
  async instance(app, id) {
    return (await this.send('GET', `apps/${app}/${encodeURIComponent(id)}`)).json?.instance;
  }

  /** The instances of an `applications` document. */
  async list(path = 'apps') {
    const { json } = await this.send('GET', path);
    return json.applications.application.flatMap((application) => application.instance);
  }

  async ids(path) {
    return (await this.list(path)).map((instance) => instance.instanceId);
  }
}

/** A Waypost registry that ends with the test, and its Eureka API as `api`. */
export async function startEurekaRegistry(t, options = {}) {
  const logger = memoryLogger();
  const registry = await startRegistry({ port: 0, logger, ...options });
  t.teardown(() => registry.close());
  return { ...registry, logger, api: new EurekaApi(`${registry.url}/eureka`) };
}

/** A server's API as a peer uses it, so that what is written stays on that one server. */
export function unreplicated({ api }) {
  return new EurekaApi(api.url, { 'x-netflix-discovery-replication': 'true' });
}
