import type { z } from 'zod';
import { RegistryConnection, type RegistryRequest } from '../../core/connection/connection.js';
import { parseJson, RegistryRefusedError } from '../../core/connection/errors.js';
import { SettingsError, WaypostError } from '../../core/errors.js';
import { loadSettings } from '../../core/settings/load.js';
import type { OperatorFlags } from './flags.js';

/** Makes a request and checks its answer. `action` completes "The registry refused to". */
export type Ask = <Schema extends z.ZodType>(
  action: string,
  request: RegistryRequest,
  schema: Schema,
) => Promise<z.output<Schema>>;

/** Does a command's work against the registry that its flags, environment and file name. */
export async function withRegistry<Result>(
  flags: OperatorFlags,
  work: (ask: Ask) => Promise<Result>,
): Promise<Result> {
  const { settings } = await loadSettings({
    file: flags.config,
    env: process.env,
    flags: { registry: { url: flags.registry } },
    inspect: true,
  });
  const connection = new RegistryConnection(settings.registry);
  try {
    if (connection.dialect === 'eureka') {
      throw new SettingsError(
        "This command needs a Waypost registry's own API: give its URL without /eureka.",
      );
    }
    return await work(async (action, request, schema) => {
      const reply = await connection.request(request);
      if (reply.status >= 300) throw new RegistryRefusedError(action, reply);
      const answer = schema.safeParse(reply.status === 204 ? null : parseJson(reply.text));
      if (answer.success) return answer.data;
      throw new WaypostError(
        'WAYPOST_NOT_A_REGISTRY',
        `${connection.url} does not answer as a Waypost registry.`,
      );
    });
  } finally {
    await connection.close();
  }
}

/** Undefined if the registry answers 404. */
export function unlessMissing<Answer>(asking: Promise<Answer>): Promise<Answer | undefined> {
  return asking.catch((error: unknown) => {
    if (error instanceof RegistryRefusedError && error.status === 404) return undefined;
    throw error;
  });
}
