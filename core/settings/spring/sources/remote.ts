import type { Report } from '../../model/report.js';
import { fileError } from '../../read/file.js';
import { configClient, fetchSources } from './config-server.js';
import { Properties } from './properties.js';
import type { PropertySource } from './source.js';

/** A Config server's sources, by where they rank among the local ones. */
export interface Remote {
  readonly aboveEnvironment?: readonly PropertySource[];
  readonly aboveFiles?: readonly PropertySource[];
  readonly belowFiles?: readonly PropertySource[];
}

const NOTHING_FOUND = 'the Config server has no settings for this name and profile';

export async function remoteAt(url: string, report: Report): Promise<Remote> {
  const sources = await fetchSources({ urls: [url] });
  if ('failure' in sources) throw fileError('Config server', sources.failure);
  if (sources.length === 0) report.warn({ kind: 'document', source: url }, '', NOTHING_FOUND);
  return { aboveFiles: sources };
}

/** Undefined when the local properties name no server, or an optional one that does not answer. */
export async function remoteNamedBy(
  local: Properties,
  profiles: readonly string[],
  isNeeded: boolean,
): Promise<Remote | undefined> {
  const client = configClient(local, profiles);
  if (client === undefined) return undefined;
  local.report.throwErrors();
  const sources = await fetchSources(client);
  if ('failure' in sources) {
    if (isNeeded || !client.optional) {
      local.error(client, `no settings from the Config server: ${sources.failure}`);
      local.report.throwErrors();
    }
    local.warn(client, `going on with the local settings alone, as fail-fast is off: ${sources.failure}`);
    return undefined;
  }
  if (sources.length === 0) local.warn(client, NOTHING_FOUND);
  const remote = Properties.of(sources, local.report);
  for (const key of ['spring.profiles.active', 'spring.profiles.include']) {
    for (const profile of remote.list(key)?.items.filter(({ value }) => !profiles.includes(value)) ?? [])
      local.warn(profile, `has no effect on a Config server; add ${profile.value} to the local profiles`);
  }
  if (client.imported) return { aboveFiles: sources };
  // Without an import, the server's values beat even the environment, unless they themselves say otherwise.
  const said = remote.at('spring.cloud.config');
  if (said.flag('overrideNone')?.value) return { belowFiles: sources };
  const yields = said.flag('overrideSystemProperties')?.value === false;
  return yields ? { aboveFiles: sources } : { aboveEnvironment: sources };
}
