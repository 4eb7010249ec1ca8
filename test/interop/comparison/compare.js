// Gives one settings file and the same requests to a real gateway and to Waypost, and compares what comes of them.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { loadSettings, settingsLoader } from '#core/settings/load.js';
import { printSettings } from '#core/settings/print.js';
import { launchGateway } from '#gateway/server/gateway.js';
import { startGatewayOnFile } from '#harness/spring.js';
import { memoryLogger } from '../../support/log.js';
import { settingsFolder } from '../../support/settings.js';
import { eventually, ownedBy } from '../peers/support.js';
import { observe } from './observe.js';
import { startStage } from './stage.js';

async function startWaypost(t, file, env, code) {
  const flags = { gateway: { host: '127.0.0.1', port: 0, admin: { enabled: false } } };
  const load = settingsLoader({ file, env, flags, role: 'gateway' });
  const gateway = await launchGateway(load, { logger: memoryLogger(), ...code });
  t.teardown(() => gateway.close());
  return gateway;
}

/** What `check --print` writes. */
async function printed(t, file, env) {
  const { written } = await loadSettings({ file, env, role: 'gateway' });
  return settingsFolder(t).write('printed.yml', printSettings(written).yaml);
}

async function observeAll(stage, { url }, { warmUp = [], requests }) {
  // A JVM's first call to each service loads classes, which can outlast a timeout.
  for (const line of warmUp)
    await eventually(async () => (await observe(stage, url, { line })).status === 200);
  const observed = [];
  for (const request of requests) observed.push(await observe(stage, url, request));
  return observed;
}

/** The first cell of each row in the tables under a heading. */
function rowsOf(page, heading) {
  const markdown = readFileSync(new URL(`../../../${page}`, import.meta.url), 'utf8');
  const section = markdown.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`)) ?? '';
  return [...section.matchAll(/^\| (?!---)(.+?) \|.*\n(?!\| ---)/gm)].map(([, cell]) => cell);
}

/**
 * `product` is a name that `startGatewayOnFile` knows. `differences` maps the name of each difference that the
 * guide admits to a test of `{ fact, real, ours, request }`, where `real` and `ours` are all that was observed.
 */
export class Comparison {
  requests = 0;
  #met = new Set();

  constructor(product, differences) {
    this.product = product;
    this.differences = differences;
  }

  /**
   * A scene is `{ file, upstreams, requests }`, and may have `env`, `warmUp` and `code` for `launchGateway`.
   * A request's `expect` holds facts that must be true of Waypost, so that the two cannot agree on nothing.
   */
  async run(t, scene) {
    const stage = await startStage(t, scene.upstreams);
    const env = { ...stage.env, ...scene.env };
    const peer = await startGatewayOnFile(this.product, scene.file, { env, quickStart: true });
    ownedBy(t, peer.program);
    const real = await observeAll(stage, peer, scene);
    const observeOurs = async (file) =>
      observeAll(stage, await startWaypost(t, file, env, scene.code), scene);
    const ours = await observeOurs(scene.file);
    const native = await observeOurs(await printed(t, scene.file, env));
    for (const [at, request] of scene.requests.entries()) {
      const title = `${basename(scene.file)} ${at + 1}: ${request.line}`;
      t.strictSame(this.unexplained(request, real[at], ours[at]), [], title);
      t.strictSame(this.unexplained(request, real[at], native[at]), [], `${title}, with the printed file`);
      if (request.expect) t.hasStrict(ours[at], request.expect, `${title}, as expected`);
    }
    this.requests += scene.requests.length;
  }

  unexplained(request, real, ours) {
    return [...new Set([...Object.keys(real), ...Object.keys(ours)])]
      .filter((fact) => real[fact] !== ours[fact])
      .flatMap((fact) => {
        const [name] =
          Object.entries(this.differences).find(([, explains]) => explains({ fact, real, ours, request })) ??
          [];
        if (name === undefined) return { fact, real: real[fact], ours: ours[fact] };
        this.#met.add(name);
        return [];
      });
  }

  /** Call it after every scene has run. */
  assertListed(t, page, heading) {
    const listed = rowsOf(page, heading).sort();
    t.strictSame(
      Object.keys(this.differences).sort(),
      listed,
      'the guide lists each difference that is allowed',
    );
    t.strictSame([...this.#met].sort(), listed, 'each difference in the guide was seen');
  }
}
