import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { loadSettings } from '#core/settings/load.js';
import { printSettings } from '#core/settings/print.js';

/** A folder that ends with the test. Messages come back with its name taken out. */
export function settingsFolder(t) {
  const path = mkdtempSync(join(tmpdir(), 'waypost-settings-'));
  t.teardown(() => rmSync(path, { recursive: true }));
  const short = (text) => text.replaceAll(path + sep, '');
  const write = (name, content) => {
    writeFileSync(join(path, name), content);
    return join(path, name);
  };
  const load = async (name, content, options = {}) => {
    const loaded = await loadSettings({ file: write(name, content), env: {}, ...options });
    return { ...loaded, warnings: loaded.warnings.map(short) };
  };
  /** The lines of the error that loading must give. */
  const faults = (name, content, options) =>
    load(name, content, options).then(
      () => Promise.reject(new Error(`${name} was accepted`)),
      (error) =>
        error.code === 'WAYPOST_SETTINGS' ? short(error.message).split('\n') : Promise.reject(error),
    );
  /** What `check --print` would write, loaded again. */
  const reprinted = ({ written }, options) =>
    load('printed.yml', printSettings(written).yaml, { inspect: true, ...options });
  return { path, write, load, faults, reprinted };
}
