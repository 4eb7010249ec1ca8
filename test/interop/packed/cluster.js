// Does with rendered manifests what Kubernetes's controllers and kubelet would, as far as the examples need it.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#harness/until.js';
import { serviceLinks } from '../../support/service-links.js';

const PROBING = { timeoutMs: 90_000, intervalMs: 250 };
/** A stopping pod gets its signal at once, and new connections until every proxy has heard of it. */
const ENDPOINT_LAG_MS = 2000;

export class Cluster {
  /** How each container that was stopped ended: `name: exit code`. */
  endings = [];
  #objects;
  #network;
  #running = new Map();
  #endpoints = new Set();

  constructor(objects, network) {
    this.#objects = objects;
    this.#network = network;
    this.workloads = objects.filter(({ kind }) => kind === 'Deployment' || kind === 'StatefulSet');
  }

  /** Starts everything at once, in no order. */
  async apply() {
    await Promise.all(
      this.workloads.map(async (workload) => {
        const replicas = Array.from({ length: workload.spec.replicas }, (_, at) =>
          this.#startPod(workload, at),
        );
        this.#running.set(workload, await Promise.all(replicas));
      }),
    );
  }

  async roll(workload) {
    const pods = this.#running.get(workload);
    const surges = workload.spec.strategy?.rollingUpdate?.maxUnavailable === 0;
    const stops = [];
    for (const [at, old] of [...pods.entries()].reverse()) {
      if (!surges) await this.#stopPod(old);
      pods[at] = await this.#startPod(workload, at);
      if (surges) stops.push(this.#stopPod(old));
    }
    await Promise.all(stops);
  }

  pods(name) {
    return this.#running
      .get(this.workloads.find(({ metadata }) => metadata.name === name))
      .map(({ pod }) => pod);
  }

  /** Where a new connection to the Service may go. */
  endpoints(name) {
    const service = this.#find('Service', name);
    return [...this.#endpoints]
      .filter(({ template }) => selects(service, template))
      .map(({ pod, template }) => ({
        host: pod.address,
        port: portOf(template.spec.containers[0], service.spec.ports[0].targetPort),
      }));
  }

  async #startPod({ metadata, spec }, ordinal) {
    const { template } = spec;
    const pod = this.#network.addPod(`${metadata.name}-${ordinal}`);
    const containers = template.spec.containers.map((container) => {
      const env = this.#variables(container, pod);
      const args = container.args?.map((arg) => expanded(arg, env));
      const files = this.#files(container, template.spec);
      return { container, ...pod.start({ image: container.image, args, env, files }) };
    });
    for (const running of containers) {
      for (const kind of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
        if (running.container[kind] === undefined) continue;
        await until(() => passes(running.container[kind], running, pod), PROBING).catch((cause) => {
          throw new Error(`${pod.name} fails its ${kind}:\n${running.program.output.slice(-2000)}`, {
            cause,
          });
        });
      }
    }
    const names = this.#services()
      .filter((service) => selects(service, template))
      .map(({ metadata: { name, namespace }, spec }) =>
        spec.clusterIP === 'None' ? `${pod.name}.${name}.${namespace}` : name,
      );
    const started = { pod, template, containers, names };
    for (const name of names) this.#network.name(name, pod.address);
    this.#endpoints.add(started);
    await sleep(1000 * (spec.minReadySeconds ?? 0));
    return started;
  }

  async #stopPod(started) {
    const { template, containers, names } = started;
    for (const name of names) this.#network.name(name, undefined);
    setTimeout(() => this.#endpoints.delete(started), ENDPOINT_LAG_MS);
    const killAll = () => containers.map(({ program }) => program.stop('SIGKILL'));
    const grace = setTimeout(killAll, 1000 * template.spec.terminationGracePeriodSeconds);
    await Promise.all(
      containers.map(async ({ container, program, exec }) => {
        if (container.lifecycle) await exec(container.lifecycle.preStop.exec.command).exited;
        const code = await program.stop();
        this.endings.push(`${container.name}: ${code}`);
      }),
    );
    clearTimeout(grace);
  }

  #variables({ envFrom = [], env = [] }, pod) {
    const links = this.#services()
      .filter(({ spec }) => spec.clusterIP !== 'None')
      .map(({ metadata, spec }) => serviceLinks(metadata.name, spec.ports[0].port));
    const sources = envFrom.map(({ configMapRef, secretRef }) =>
      secretRef ? this.#secret(secretRef.name) : this.#find('ConfigMap', configMapRef.name).data,
    );
    const variables = Object.assign({}, ...links, ...sources);
    for (const { name, value, valueFrom: { secretKeyRef, fieldRef } = {} } of env) {
      if (secretKeyRef) variables[name] = this.#secret(secretKeyRef.name)[secretKeyRef.key];
      else if (fieldRef) variables[name] = { 'status.podIP': pod.address }[fieldRef.fieldPath];
      else variables[name] = expanded(value, variables);
    }
    return variables;
  }

  #files({ volumeMounts = [] }, { volumes }) {
    const files = volumeMounts.flatMap(({ name, mountPath }) => {
      const { data } = this.#find('ConfigMap', volumes.find((volume) => volume.name === name).configMap.name);
      return Object.entries(data).map(([file, text]) => [`${mountPath}/${file}`, text]);
    });
    return Object.fromEntries(files);
  }

  #secret(name) {
    return Object.fromEntries(
      Object.entries(this.#find('Secret', name).data).map(([key, text]) => [key, atob(text)]),
    );
  }

  #services() {
    return this.#objects.filter(({ kind }) => kind === 'Service');
  }

  #find(kind, name) {
    return this.#objects.find((object) => object.kind === kind && object.metadata.name === name);
  }
}

const expanded = (text, variables) => text.replace(/\$\((\w+)\)/g, (whole, name) => variables[name] ?? whole);
const selects = ({ spec }, { metadata }) =>
  Object.entries(spec.selector).every(([key, value]) => metadata.labels[key] === value);
const portOf = ({ ports }, name) => ports.find((port) => port.name === name).containerPort;

async function passes({ exec, httpGet, tcpSocket }, running, pod) {
  if (exec) return (await running.exec(exec.command).exited) === 0;
  const port = portOf(running.container, (httpGet ?? tcpSocket).port);
  // The kubelet comes from outside the pod.
  if (!pod.listeners.includes(`0.0.0.0:${port}`)) return false;
  if (httpGet) return (await fetch(`http://${pod.address}:${port}${httpGet.path}`)).ok;
  const socket = connect(port, pod.address);
  return once(socket, 'connect').finally(() => socket.destroy());
}
