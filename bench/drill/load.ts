import { setTimeout as delay } from 'node:timers/promises';
import { Pool } from 'undici';

export const CALLERS = 16;
/** Each caller starts a request this often at most, so that quick refusals do not become a flood. */
const PACE_MS = 15;

export interface CallResult {
  /** 0 if no complete response came. */
  readonly status: number;
  /** Undefined when the gateway answered by itself. */
  readonly instance: unknown;
  readonly durationMs: number;
}

let requests = 0;

/** Keeps steady load on a service's route while `during` runs. Every request has a number of its own. */
export async function underLoad(
  gatewayUrl: string,
  service: string,
  methods: readonly string[],
  during: () => Promise<unknown>,
): Promise<CallResult[]> {
  const pool = new Pool(gatewayUrl, { connections: CALLERS });
  const samples: CallResult[] = [];
  let running = true;

  async function send(method: string): Promise<Omit<CallResult, 'durationMs'>> {
    const path = `/${service}/work/${++requests}`;
    const response = await pool.request({ method, path, body: method === 'POST' ? '{"pay":1}' : null });
    await response.body.text();
    return { status: response.statusCode, instance: response.headers['x-instance'] };
  }

  async function caller(method = 'GET'): Promise<void> {
    while (running) {
      const paced = delay(PACE_MS);
      const startedAtMs = performance.now();
      const answer = await send(method).catch(() => ({ status: 0, instance: undefined }));
      samples.push({ ...answer, durationMs: performance.now() - startedAtMs });
      await paced;
    }
  }

  const callers = Array.from({ length: CALLERS }, (_, index) => caller(methods[index % methods.length]));
  try {
    await during();
  } finally {
    running = false;
    await Promise.all(callers);
    await pool.close();
  }
  return samples;
}
