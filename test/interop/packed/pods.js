// Runs containers as plain processes. What an image does is read from its Dockerfile.
import { randomInt } from 'node:crypto';
import {
  appendFileSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Program } from '#harness/processes.js';
import { LTS_BIN, REPOSITORY, USER_ENV } from './install.js';

const SHIMS = fileURLToPath(new URL('pod', import.meta.url));

function readImage(dockerfile, app) {
  const stage = readFileSync(dockerfile, 'utf8')
    .split(/^FROM /m)
    .at(-1);
  const listOf = (pattern) => JSON.parse(pattern.exec(stage)?.[1] ?? '[]');
  return {
    app,
    env: Object.fromEntries(
      [...stage.matchAll(/^ENV (\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]),
    ),
    entrypoint: listOf(/^ENTRYPOINT (.*)$/m),
    cmd: listOf(/^CMD (.*)$/m),
    healthCheck: listOf(/^HEALTHCHECK .* CMD (.*)$/m),
  };
}

/** Hands out pods, each with a loopback address of its own, and keeps the names by which they find each other. */
export class PodNetwork {
  /** Every program that was started, for the logs. */
  programs = [];
  #subnet = `127.${randomInt(16, 250)}.${randomInt(250)}`;
  #pods = 0;

  constructor(t, installed) {
    this.folder = mkdtempSync(join(installed, '../../pods-'));
    this.hosts = join(this.folder, 'hosts');
    mkdirSync(this.hosts);
    const sample = (path) =>
      readImage(join(installed, 'examples', path, 'Dockerfile'), join(installed, 'examples', path));
    this.images = {
      waypost: readImage(join(REPOSITORY, 'Dockerfile'), installed),
      orders: sample('deploy/orders'),
      'python-service': sample('python-sidecar'),
      redis: { env: {}, entrypoint: [], cmd: [], healthCheck: [] },
    };
    t.teardown(() => Promise.all(this.programs.map((program) => program.stop('SIGKILL'))));
  }

  addPod(name) {
    return new Pod(this, name, `${this.#subnet}.${++this.#pods}`);
  }

  /** Without an address, the name stops resolving. */
  name(name, address) {
    const file = join(this.hosts, name);
    if (address === undefined) return rmSync(file, { force: true });
    writeFileSync(`${file}.new`, address);
    return renameSync(`${file}.new`, file);
  }

  /** The lines that a program logged as errors, or about a variable. */
  complaints() {
    return this.programs.flatMap(
      ({ output }) => output.match(/.*("level":[56]0|WAYPOST_[A-Z_]+(:| is)|Traceback).*/g) ?? [],
    );
  }
}

class Pod {
  #network;
  #folder;

  constructor(network, name, address) {
    this.#network = network;
    this.#folder = join(network.folder, address);
    this.name = name;
    this.address = address;
    mkdirSync(join(this.#folder, 'dev/shm'), { recursive: true });
    writeFileSync(join(this.#folder, 'listeners'), '');
  }

  /** Each `host:port` that its programs asked to listen on. */
  get listeners() {
    return readFileSync(join(this.#folder, 'listeners'), 'utf8').trim().split('\n');
  }

  /** `files` maps paths in the container to their text. The result's `exec` runs a command in the same container. */
  start({ image: reference, args, env = {}, files = {} }) {
    const image = this.#network.images[reference.split(':')[0]];
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.#folder, path)), { recursive: true });
      writeFileSync(join(this.#folder, path), text);
    }
    const placed = (text) =>
      text.replace(/^\/app(?=\/)/, image.app).replace(/^(?=\/(etc|dev|var)\/)/, this.#folder);
    const variables = Object.entries({ ...image.env, ...env }).map(([name, value]) => [name, placed(value)]);
    const options = {
      cwd: this.#folder,
      env: { ...USER_ENV, ...Object.fromEntries(variables), ...this.#shims() },
    };
    const exec = ([command, ...rest]) => new Program(command, rest.map(placed), options);
    const command = [...image.entrypoint, ...(args ?? image.cmd)];
    if (command[0] === 'redis-server') {
      command.push('--bind', this.address);
      appendFileSync(join(this.#folder, 'listeners'), '0.0.0.0:6379\n');
    }
    const program = exec(command);
    this.#network.programs.push(program);
    const isHealthy = async () =>
      image.healthCheck.length === 0 || (await exec(image.healthCheck).exited) === 0;
    return { program, exec, isHealthy };
  }

  #shims() {
    return {
      PATH: `${LTS_BIN}:${join(this.#network.images.waypost.app, '../.bin')}:${process.env.PATH}`,
      NODE_OPTIONS: `--import ${join(SHIMS, 'network.mjs')}`,
      PYTHONPATH: SHIMS,
      PYTHONDONTWRITEBYTECODE: '1',
      POD_ADDRESS: this.address,
      POD_NAME: this.name,
      POD_LISTENERS: join(this.#folder, 'listeners'),
      POD_HOSTS: this.#network.hosts,
    };
  }
}
